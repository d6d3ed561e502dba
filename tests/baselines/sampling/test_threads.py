import threading

from threadpoolctl import threadpool_info, threadpool_limits

from relay_baselines.sampling import map_on_one_core_each, thread_map


def threads_used():
    return set(thread_map(lambda _: threading.get_ident(), range(8)))


def test_a_solve_with_one_core_starts_no_threads():
    alone = map_on_one_core_each(lambda _: threads_used() == {threading.get_ident()}, range(4))
    assert alone == [True] * 4
    assert threading.get_ident() not in threads_used()


def test_a_solve_that_ends_leaves_the_others_one_blas_thread():
    def solve(piece):
        with threadpool_limits(1, "blas"):
            pass
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        assert map_on_one_core_each(solve, range(4)) == [{1}] * 4
