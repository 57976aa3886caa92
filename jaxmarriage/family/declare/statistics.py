"""The moments that `observe` may ask for. All are exact sums over the cohort's mass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
from jaxtyping import ArrayLike

from jaxmarriage.core import InputError

PEOPLE = {"women": "woman", "men": "man"}
Names = str | Sequence[str]


class Statistic(eqx.Module):
    """One household's part in a moment."""

    value: Any
    among: Any
    previously: Any
    kind: str = eqx.field(static=True)
    by: tuple[str, ...] = eqx.field(static=True)
    person: str = eqx.field(static=True)
    statuses: tuple[str, ...] = eqx.field(static=True, default=())


@dataclass(frozen=True)
class Bins:
    """A grouping of one variable, for `by`. A bin holds its lower edge, and not its upper.

    Attributes:
        variable: "age", a state, a choice, a good, "spending" or "savings".
        edges: Ascending plain numbers. Each bin is labelled by its lower edge.
    """

    variable: str
    edges: Sequence[float]


def _statistic(
    kind: str, value: Any, among: Any, previously: Any, by: Names, of: str, *statuses: str
) -> Statistic:
    if of not in PEOPLE:
        raise InputError(f'of = {of!r} is unknown. Use "women" or "men".')
    by = (by,) if isinstance(by, str) else tuple(by)
    return Statistic(value, among, previously, kind, by, PEOPLE[of], statuses)


def mean(
    value: ArrayLike,
    among: ArrayLike = True,
    *,
    by: Names = "age",
    of: str = "women",
    previously: ArrayLike | None = None,
) -> Statistic:
    """A mean over the living of one sex. That of a condition is a share; that over nobody is NaN.

    Args:
        value: What to average.
        among: Who counts.
        by: Names of the groups: "age", finite states, choices, or those of `groups()`. Without
            "age", all ages are pooled.
        of: "women" or "men".
        previously: Count only those who met this condition one period before.
    """
    return _statistic("mean", value, among, previously, by, of)


def variance(
    value: ArrayLike,
    among: ArrayLike = True,
    *,
    by: Names = "age",
    of: str = "women",
    previously: ArrayLike | None = None,
) -> Statistic:
    """A variance, with the arguments of `mean`."""
    return _statistic("variance", value, among, previously, by, of)


def total(
    value: ArrayLike,
    among: ArrayLike = True,
    *,
    by: Names = "age",
    of: str = "women",
    previously: ArrayLike | None = None,
) -> Statistic:
    """A sum over the cohort's mass, with the arguments of `mean`."""
    return _statistic("total", value, among, previously, by, of)


def shares(
    name: str,
    among: ArrayLike = True,
    *,
    by: Names = "age",
    of: str = "women",
    previously: ArrayLike | None = None,
) -> Statistic:
    """The distribution over one grouping, which is the last axis; otherwise as `mean`."""
    by = (by, name) if isinstance(by, str) else (*by, name)
    return _statistic("shares", 1.0, among, previously, by, of)


def flow(origin: str, destination: str, *, by: Names = "age", of: str = "women") -> Statistic:
    """The mass that begins a period in one status and spends it in another.

    A status is "single", a kind of union, or "couple" for any union. Groups are those of the
    states with which the period begins.
    """
    return _statistic("flow", 1.0, True, None, by, of, origin, destination)


def hazard(origin: str, destination: str, *, by: Names = "age", of: str = "women") -> Statistic:
    """That `flow`, over the mass that begins the period in the first status."""
    return _statistic("hazard", 1.0, True, None, by, of, origin, destination)
