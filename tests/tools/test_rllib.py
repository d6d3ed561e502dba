"""Ray is not installed here. The Makefile checks that it could be."""


def test_the_manual(run_snippet):
    env = run_snippet("RLlib")["env"]
    assert (env.network.protocol.name, env.scenario.relay_power_dbm) == ("odba", 30)
    assert env.reset(seed=0)[1]["action_mask"].shape == (2 * 5,)
