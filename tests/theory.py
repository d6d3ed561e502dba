"""Independent, slow and plain versions of the paper's equations, for tests to compare with."""

import itertools
import time

import numpy as np
from scipy import optimize, sparse

FLOWS = ("direct", "ul_in", "ul_out", "dl_in", "dl_out")


def capacity(snr):
    return np.log1p(snr) / np.log(2)


def offers(protocol, scenario, gains, turn=0):
    """One array (frames, choices, FLOWS) for each slot, with every choice in the action order."""
    users, gains = scenario.users, np.atleast_2d(gains)
    ue, relay, bs = (
        10 ** ((np.asarray(power) - scenario.noise_dbm) / 10)
        for power in (scenario.ue_power_dbm, scenario.relay_power_dbm, scenario.bs_power_dbm)
    )
    to_relay, to_bs, backhaul = gains[:, :users], gains[:, users:-1], gains[:, -1]
    ur, ub, ru, bu = (ue * to_relay).T, (ue * to_bs).T, (relay * to_relay).T, (bs * to_bs).T
    rb, br, everyone = relay * backhaul, bs * backhaul, range(users)
    if protocol == "odba":
        uplink = [{"direct": ub[m]} for m in everyone] + [{"ul_in": ur[m]} for m in everyone]
        downlink = [{"direct": bu[m]} for m in everyone] + [{"dl_out": ru[m]} for m in everyone]
        return [_table([*uplink, {"ul_out": rb}]) / 2, _table([*downlink, {"dl_in": br}]) / 2]
    if protocol == "nodba":
        pairs = list(itertools.permutations(everyone, 2))
        t1 = [{"ul_in": ur[m], "direct": np.minimum(bu[k], br / (1 + ur[m]))} for m, k in pairs]
        t2 = [{"direct": ub[m], "dl_out": np.minimum(ru[k], rb / (1 + ub[m]))} for m, k in pairs]
        return [_table([*t1, *t2, {"ul_out": rb}, {"dl_in": br}])]
    m = turn
    z3 = [{"ul_in": ur[m], "dl_in": br / (1 + ur[m])}, {"ul_in": ur[m] / (1 + br), "dl_in": br}]
    return [_table([{"direct": ub[m]}, {"direct": bu[m]}, *z3, {"ul_out": rb, "dl_out": ru[m]}])]


def _table(choices):
    frames = len(next(iter(choices[0].values())))
    snrs = [[choice.get(flow, np.zeros(frames)) for flow in FLOWS] for choice in choices]
    return capacity(np.array(snrs)).transpose(2, 0, 1)


def sent(table, queues, sizes):
    """The offers that fit, for queues (…, 2) that match the table's leading axes."""
    ul, dl = np.moveaxis(np.asarray(queues, dtype=float), -1, 0)
    limits = np.stack([np.full_like(ul, np.inf), sizes[0] - ul, ul, sizes[1] - dl, dl], axis=-1)
    return np.minimum(table, limits[..., None, :])


def linear_program_optimum(protocol, scenario, gains, hold_back=False):
    """P1–P3 relaxed, by HiGHS: the optimum on these frames, and the seconds that it took.

    With `hold_back`, a buffer delivers the lesser of its mean inflow and outflow: the ceiling.
    """
    turns = range(scenario.users if protocol == "round-robin" else 1)
    total = seconds = 0.0
    for table in (slot for turn in turns for slot in offers(protocol, scenario, gains, turn)):
        frames, choices, _ = table.shape
        direct, *flows = table.reshape(-1, 5).T
        # The variables are each choice's share of each frame, then the bits through each buffer.
        one_choice = sparse.hstack(
            [sparse.kron(sparse.eye(frames), np.ones(choices)), np.zeros((frames, 2))]
        )
        through = np.hstack([-np.array(flows), np.repeat(np.eye(2), 2, axis=0)])
        limits = {
            "A_eq": sparse.vstack([one_choice, through]),
            "b_eq": np.r_[np.ones(frames), np.zeros(4)],
        }
        if hold_back:
            limits = {
                "A_eq": one_choice,
                "b_eq": np.ones(frames),
                "A_ub": through,
                "b_ub": np.zeros(4),
            }
        start = time.perf_counter()
        solution = optimize.linprog(-np.r_[direct, 1, 1], method="highs", **limits)
        seconds += time.perf_counter() - start
        total -= solution.fun / frames / len(turns)
    return total, seconds
