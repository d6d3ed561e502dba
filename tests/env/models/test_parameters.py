"""The model that is played is the one that was given, however its parameters arrive."""

import dataclasses
import functools
import json
import math

import gymnasium
import numpy as np
import pytest

from relay_env import Flow, InputError, Network, RelayEnv, SystemModel, Transmission


class Hops(SystemModel):
    """Two hops, whose SNRs are divided by the ratio `gap`."""

    links = {"in": 10, "out": 8}

    @property
    def buffers(self):
        return {"R": self.size}

    def transmissions(self, snr):
        yield Transmission("receive", Flow(np.log2(1 + snr["in"] / self.gap), into="R"))
        yield Transmission("send", Flow(np.log2(1 + snr["out"] / self.gap), source="R"))


@dataclasses.dataclass
class Plain(Hops):
    gap: float = 2
    size: float = 4


@dataclasses.dataclass
class Lossy(Hops):
    gap: float = 3
    size: float = 4

    def __post_init__(self):
        self.gap = 10 ** (self.gap / 10)


@dataclasses.dataclass
class Passing(Hops):
    gap_db: dataclasses.InitVar[float] = 3
    size: float = 4

    def __post_init__(self, gap_db):
        self.gap = 10 ** (gap_db / 10)


@dataclasses.dataclass
class Derived(Hops):
    gap: float = 2
    size: float | None = None

    def __post_init__(self):
        self.size = self.size or 2 * self.gap


class Written(Hops):
    def __init__(self, gap_db=3):
        self.gap, self.size = 10 ** (gap_db / 10), 4


class Keywords(Hops):
    def __init__(self, **given):
        self.gap, self.size = given.get("gap", 2), given.get("size", 4)


@dataclasses.dataclass
class Tabled(Hops):
    table: dict = dataclasses.field(default_factory=lambda: {"gap": 1})
    size: float = 4
    gap = property(lambda self: self.table["gap"])


def played(network):
    """The gap in dB and the size, as the network's rates and buffer show them."""
    rate = network.rates([1.0, 1.0])["R_in"][0]
    return pytest.approx((-10 * math.log10(2**rate - 1), network.protocol.buffer_sizes[0]))


def stored(network, with_arguments=True):
    """The network as a run's folder has it. Release 0.2.0 stored no arguments."""
    description = json.loads(json.dumps(network.scenario.to_dict()))
    if not with_arguments:
        description["description"].pop("arguments", None)
    return Network("model", description)


@pytest.mark.parametrize(
    ("model", "changes", "expected"),
    [
        (Lossy(), {"size": 4}, (3, 4)),
        (Lossy(size=9), {"size": 6}, (3, 6)),
        (Lossy(size=9), {"gap": 5}, (5, 9)),
        (Lossy(gap=7), {"gap": 5}, (5, 4)),
        (Passing(), {"size": 6}, (3, 6)),
        (Derived(gap=10, size=7), {"gap": 100}, (20, 7)),
    ],
)
def test_an_instance_is_not_converted_twice(model, changes, expected):
    env = gymnasium.make("relay_env:RelayModel-v0", system_model=model, **changes)
    assert played(env.unwrapped.network) == expected
    assert played(Network(system_model=model).replace(**changes)) == expected


def with_attribute(model, **attributes):
    vars(model).update(attributes)
    return model


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (Lossy(gap=5), {"size": 6}),
        (Passing(gap_db=5), {"size": 6}),
        (Derived(), {"gap": 10}),
        (with_attribute(Plain(), links={"in": 0, "out": 0}), {"size": 6}),
    ],
)
def test_an_instance_that_cannot_be_made_again_takes_no_parameters(model, changes):
    Network(system_model=model)
    with pytest.raises(InputError, match="Pass the class"):
        Network(system_model=model, **changes)


def test_a_cached_property_follows_new_parameters():
    class Cached(Plain):
        @functools.cached_property
        def buffers(self):
            return {"R": self.size}

    model = Cached(gap=10)
    assert model.buffers == {"R": 4}
    assert played(Network(system_model=model, size=6)) == (10, 6)


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        (Lossy, {}, (3, 4)),
        (Lossy, {"gap": 5, "size": 6}, (5, 6)),
        (Passing, {"gap_db": 5}, (5, 4)),
        (Written, {"gap_db": 5}, (5, 4)),
        (Keywords, {"gap": 10, "size": 6}, (10, 6)),
        (Tabled, {"table": {"gap": 1}, "size": 6}, (0, 6)),
    ],
)
def test_a_stored_model_passes_its_arguments_on(kind, given, expected):
    then = stored(Network(system_model=kind, **given))
    now = then.replace(system_model=kind)
    assert played(now) == expected
    assert then.differences_from(now) == []


def test_a_stored_default_that_was_worked_out_follows_a_change():
    then = stored(Network(system_model=Derived))
    assert played(then.replace(system_model=Derived, gap=10)) == (10, 20)


def test_arguments_that_were_not_stored_are_found_or_asked_for():
    then = stored(Network(system_model=Lossy, size=6), with_arguments=False)
    assert played(then.replace(system_model=Lossy)) == (3, 6)
    then = stored(Network(system_model=Lossy(gap=5, size=6)))
    with pytest.raises(InputError, match=r"its gap.*--parameter"):
        then.replace(system_model=Lossy)
    assert played(then.replace(system_model=Lossy, gap=5)) == (5, 6)


def test_an_argument_that_cannot_be_stored_is_asked_for():
    table = {"gap": 10}
    for network in Network(system_model=Tabled, table=table), Network(system_model=Tabled(table)):
        with pytest.raises(InputError, match=r"given table.*--parameter"):
            stored(network).replace(system_model=Tabled, size=6)
        assert played(stored(network).replace(system_model=Tabled, table=table)) == (10, 4)


class Big(Lossy):
    size = 40


@dataclasses.dataclass
class Untyped(Lossy):
    size = 40


class Undecorated(Lossy):
    size: float = 40


class Wider(Lossy):
    gap = 6


class WiderPassing(Passing):
    gap_db = 6


class BigWritten(Written):
    size = 40


class NeverConverted(Plain):
    def __post_init__(self):
        self.gap = 10 ** (self.gap / 10)


@pytest.mark.parametrize(
    "kind", [Big, Untyped, Undecorated, Wider, WiderPassing, BigWritten, NeverConverted]
)
def test_what_an_inherited_constructor_would_pass_over_is_refused(kind):
    for model in kind, kind():
        with pytest.raises(InputError, match=rf"{kind.__name__}.*@dataclasses\.dataclass"):
            Network(system_model=model)


def test_a_subclass_that_is_heeded_is_played():
    @dataclasses.dataclass
    class Typed(Lossy):
        size: float = 40

    class Converting(Hops):
        gap, size = 3, 4

        def __init__(self):
            self.gap = 10 ** (self.gap / 10)

    class Other(Converting):
        gap = 6

    assert played(Network(system_model=Typed)) == (3, 40)
    assert played(Network(system_model=Other)) == (6, 4)
    assert played(Network(system_model=Big, size=9)) == (3, 9)
    assert played(Network(system_model=Big(size=9))) == (3, 9)


@dataclasses.dataclass
class Alike(Plain):
    shadowing_dB: float = 0
    Correlation: float = 0
    Masks: float = 0
    csi_delay: float = 3
    P_db: float = 0
    p_db: float = 0


@pytest.mark.parametrize("name", ["shadowing_dB", "Correlation", "Masks", "P_db", "p_db"])
def test_the_models_exact_name_comes_first(name):
    given = {"P_db": 0, "p_db": 0, name: 0.5}
    for scenario in (
        RelayEnv(system_model=Alike, **given).scenario,
        RelayEnv({"system_model": Alike, **given}).scenario,
        Network(system_model=Alike()).replace(**given).scenario,
    ):
        assert [n for n, value in scenario.system_model.parameters.items() if value == 0.5] == [
            name
        ]
        assert (scenario.shadowing_db, scenario.correlation) == (0, 0)


def test_a_fields_exact_name_sets_the_field():
    given = {"shadowing_db": 2, "shadowing_dB": 5, "csi_delay": 1, "parameters": {"csi_delay": 7}}
    scenario = RelayEnv(system_model=Alike, **given).scenario
    own = scenario.system_model.parameters
    assert (scenario.shadowing_db, own["shadowing_dB"]) == (2, 5)
    assert (scenario.csi_delay, own["csi_delay"]) == (1, 7)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"csi_delay": 0}, "both a setting"),
        ({"scenario": {"csi_delay": 2}}, "both a setting"),
        ({"SHADOWING_DB": 2}, "both a setting"),
        ({"p_DB": 2}, "could be P_db or p_db"),
        ({"size": 2, "Size": 3}, "given twice"),
        ({"size": 2, "parameters": {"Size": 3}}, "given twice"),
    ],
)
def test_a_name_that_could_mean_two_things_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        Network(system_model=Alike, **given)


def test_a_keyword_overrides_only_its_own_parameter_in_any_spelling():
    inner = {"system_model": Lossy, "parameters": {"Gap": 5}}
    outer = {"scenario": inner, "parameters": {"Size": 9}}
    assert played(Network("model", outer, parameters={"gap": 6})) == (6, 9)
