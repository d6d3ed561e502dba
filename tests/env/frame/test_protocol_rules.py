"""The solvers refuse a protocol for which they would find a wrong optimum."""

import numpy as np
import pytest

from relay_env import InputError, Scenario
from relay_env.frame import DESTINATION, ORIGIN
from relay_env.protocols.nodba import Nodba
from relay_env.protocols.odba import Odba
from relay_env.protocols.round_robin import RoundRobin


def made(kind, users=2):
    return kind.for_scenario(Scenario(ue_relay_db=[-6] * users, ue_bs_db=[-40] * users))


class MergedModes(Odba):
    modes = ("direct", "in", "out")

    def choice_modes(self):
        return super().choice_modes() % 3


class HopsChangeWithTheTurn(RoundRobin):
    def signals(self, gains, turn, slot, choice):
        return super().signals(gains, turn, slot, 4 if turn else choice)


class TwoUplinkSlots(Odba):
    modes = ("W1", "W2", "W3")

    def choice_modes(self):
        return super().choice_modes() % 3

    def signals(self, gains, turn, slot, choice):
        return super().signals(gains, turn, 0, choice)


@pytest.mark.parametrize("users", [2, 256])
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (MergedModes, "mode direct take different hops"),
        (HopsChangeWithTheTurn, "mode Z1 take different hops"),
        (TwoUplinkSlots, "two slots use the UL buffer"),
    ],
)
def test_a_protocol_that_breaks_a_rule_is_refused(kind, message, users):
    with pytest.raises(InputError, match=message):
        _ = made(kind, users).routes


def test_a_large_networks_routes_come_from_few_choices():
    asked = []

    class Counted(Nodba):
        def signals(self, gains, turn, slot, choice):
            asked.append(choice)
            return super().signals(gains, turn, slot, choice)

    ul, dl, direct = 0, 1, (ORIGIN, DESTINATION)
    expected = [
        [(ORIGIN, ul), direct],
        [direct, (dl, DESTINATION)],
        [(ul, DESTINATION), direct],
        [(ORIGIN, dl), direct],
    ]
    np.testing.assert_array_equal(made(Counted, 256).routes, expected)
    assert len(asked) == 2 * 3 * 2 + 2  # the choices of three users
