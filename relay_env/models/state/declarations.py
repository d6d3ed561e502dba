"""Check what a model declares beside its links and buffers: variables, events and limits."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models.definition import Continuous

MAX_VARIABLES, MAX_EVENTS, MAX_LIMITS = 256, 256, 32
_MOST_VALUES = 2**20  # of one variable
_WIDEST = 1e15  # Whole numbers up to this are exact in floating point.
_CLOSEST = 2.0**-21  # of a variable's span; an observation could not tell closer values apart


@dataclasses.dataclass(frozen=True)
class Variable:
    """The values that a variable may take. `listed` is None if it is continuous."""

    low: float
    high: float
    listed: Sequence[float] | None = None

    @property
    def start(self) -> float:
        return self.low if self.listed is None else self.listed[0]

    @property
    def kind(self) -> type:
        """The type in which a model is given it, so that whole numbers can index a table."""
        if self.listed is None:
            return float
        if isinstance(self.listed, range):
            return int
        return next((t for t in (bool, int) if all(type(v) is t for v in self.listed)), float)

    def __str__(self) -> str:
        if self.listed is None:
            return f"Continuous({self.low:g}, {self.high:g})"
        is_short = isinstance(self.listed, range) or len(self.listed) <= 8
        return str(self.listed) if is_short else f"{len(self.listed):,} listed values"

    def to_dict(self) -> dict[str, list]:
        if isinstance(self.listed, range):
            return {"range": [self.listed.start, self.listed.stop, self.listed.step]}
        if self.listed is None:
            return {"continuous": [self.low, self.high]}
        return {"listed": list(self.listed)}

    @classmethod
    def from_dict(cls, name: str, stored: Mapping[str, list]) -> Self:
        ((form, values),) = stored.items()
        makers: dict[str, Any] = {"range": range, "continuous": Continuous}
        return cls.of(name, values if form == "listed" else makers[form](*values))

    @classmethod
    def of(cls, name: str, given: Any) -> Self:
        """From what a model's `variables` has for `name`."""
        field = f"variables[{name!r}]"
        if isinstance(given, Continuous):
            low, high = (
                checks.number(field, end, -_WIDEST, _WIDEST) for end in vars(given).values()
            )
            if low >= high:
                raise checks.refuse(field, given, "give Continuous(low, high), with low < high.")
            return cls(low, high)
        if not checks.is_list(given) or not 1 <= len(given) <= _MOST_VALUES:
            remedy = (
                f"give its values, as range(6), a list of up to {_MOST_VALUES:,} numbers, or "
                "Continuous(low, high). It starts at the first."
            )
            raise checks.refuse(field, given, remedy)
        if not isinstance(given, range):
            given = [v.item() if isinstance(v, np.generic) else v for v in given]
            if not all(isinstance(v, numbers.Real) and abs(float(v)) <= _WIDEST for v in given):
                raise checks.refuse(field, given, "give finite numbers. Number any named modes.")
            given = [v if isinstance(v, int) else float(v) for v in given]
        values = np.sort(np.array(given, dtype=float))
        if (np.diff(values) <= _CLOSEST * np.ptp(values)).any():
            raise checks.refuse(field, given, "two of its values are the same, or almost so.")
        return cls(float(values[0]), float(values[-1]), given)


class Limit(NamedTuple):
    """A bound on the long-run mean of `name`. `sign` is 1 for `at_most`, and −1 for `at_least`."""

    name: str
    sign: int
    bound: float

    def __str__(self) -> str:
        return f"{self.name} {'≤' if self.sign > 0 else '≥'} {self.bound:g}"


def checked_limits(at_most: Mapping[str, Any], at_least: Mapping[str, Any]) -> tuple[Limit, ...]:
    """The limits that can bind. An infinite bound on its open side is none, as a sweep may ask."""
    limits = [
        Limit(name, sign, checks.number(f"{field}[{name!r}]", bound))
        for field, sign, bounds in (("at_most", 1, at_most), ("at_least", -1, at_least))
        for name, bound in bounds.items()
    ]
    for limit in limits:
        if limit.sign * limit.bound == -math.inf:
            raise InputError(f"No policy can keep the limit {limit}.")
    return tuple(limit for limit in limits if math.isfinite(limit.bound))


def is_law(value: object) -> bool:
    """Whether this is a SciPy distribution, frozen or not. SciPy is not imported to tell."""
    return any(each.__module__.startswith("scipy.stats") for each in type(value).__mro__)


def checked_law(name: str, law: Any) -> Any:
    """An event's law, as a frozen SciPy distribution of one number."""
    field, example = f"events[{name!r}]", "such as stats.poisson(1.5) or stats.uniform(0, 1)"
    if is_law(law) and hasattr(law, "xk"):  # rv_discrete(values=…) has no parameters to fix
        law = law.freeze()
    if not (is_law(law) and hasattr(law, "dist") and hasattr(law, "ppf")):
        remedy = f"give a frozen scipy.stats law of one number, with its parameters, {example}."
        raise checks.refuse(field, law, remedy)
    median = np.asarray(law.ppf(0.5))
    if median.ndim:
        raise InputError(f"{field} has arrays as its parameters. Give each event its own name.")
    if not np.isfinite(median):
        raise InputError(f"{field} is {law_in_words(law)}, whose parameters are out of range.")
    return law


def law_in_words(law: Any) -> str:
    """Such as 'poisson(1.5)'. It tells one law from another in a stored run."""
    listed = [getattr(law.dist, table) for table in ("xk", "pk") if hasattr(law.dist, table)]
    values = [_as_text(value) for value in (*listed, *law.args)]
    values += [f"{key}={_as_text(value)}" for key, value in law.kwds.items()]
    return f"{'listed' if listed else law.dist.name}({', '.join(values)})"


def _as_text(value: Any) -> str:
    text = ", ".join(f"{number:.10g}" for number in np.ravel(value))
    return f"[{text}]" if np.ndim(value) else text
