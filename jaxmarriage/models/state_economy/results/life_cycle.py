"""Moments by age: marital status, the hazards of marriage and divorce, and wives' work.

Each is a ratio of two counts by sex and education, pooled over what it is not split by. It is NaN
where nobody is at risk, as for divorce at the first age. Counts take any leading axes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.results.moments import people, spouses
from jaxmarriage.models.state_economy.year.tally import Tally
from jaxmarriage.numerics.special.elementary import ratio

AGE_GAP = 2
"""Spouses have one age, the man's. The woman is taken to be this much younger, as in the paper."""

STOCKS = ("married", "never_married", "divorced")
HAZARDS = ("first_marriage_hazard", "remarriage_hazard", "divorce_hazard")
WORK = "wives_employed"
NAMES = (*STOCKS, *HAZARDS, WORK)

_WIDTH = 5
_LEAST_AT_RISK = 1e-4
_OF_PEOPLE = ((), ("sex",), ("education",), ("sex", "education"))
_OF_WIVES = ((), ("education",), ("child",), ("education", "child"))


class Counts(NamedTuple):
    """A moment's numerator and denominator, whose last two axes are named by `axes`."""

    some: Float[Array, "... 2 2"]
    every: Float[Array, "... 2 2"]
    axes: tuple[str, str] = ("sex", "education")

    def share(self, kept: tuple[str, ...] = ()) -> Array:
        """The moment, split by the `kept` axes."""
        pooled = tuple(i - 2 for i, axis in enumerate(self.axes) if axis not in kept)
        return ratio(self.some.sum(pooled), self.every.sum(pooled))


def counts(tally: Tally) -> dict[str, Counts]:
    """The counts behind each of `NAMES`."""
    assert tally.began_single is not None
    assert tally.began_married is not None
    assert tally.mothers is not None
    everyone, (never, divorced) = people(tally), jnp.unstack(tally.began_single, axis=-3)
    parted = spouses(tally.divorces)
    # Remarriages are a difference, which rounding swamps where new divorces dwarf those at risk.
    seen = divorced > _LEAST_AT_RISK * parted
    remarried, at_risk = seen * (divorced + parted - tally.divorced), seen * divorced
    mothers, working_mothers = jnp.unstack(tally.mothers, axis=-2)

    def by_child(wives: Array, mothers: Array) -> Array:
        return jnp.stack([wives.sum(-2) - mothers, mothers], axis=-1)

    work = by_child(tally.working_wives, working_mothers), by_child(tally.couples, mothers)
    return {
        "married": Counts(spouses(tally.couples), everyone),
        "never_married": Counts(tally.never_married, everyone),
        "divorced": Counts(tally.divorced, everyone),
        "first_marriage_hazard": Counts(never - tally.never_married, never),
        "remarriage_hazard": Counts(remarried, at_risk),
        "divorce_hazard": Counts(parted, spouses(tally.began_married)),
        WORK: Counts(*work, ("education", "child")),
    }


def _by_age() -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Each moment by age: its name, its stem, and what it is split by."""
    for stem in NAMES:
        for kept in _OF_WIVES if stem == WORK else _OF_PEOPLE:
            yield "_by_".join([stem, "age", *kept]), stem, kept


def _by_period() -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Likewise, for women in a survey's cells."""
    for stem in (*HAZARDS, WORK):
        for kept in _OF_WIVES if stem == WORK else ((), ("education",)):
            yield "_by_".join([stem, "period", *kept]), stem, kept


def axes(*lead: str) -> dict[str, tuple[str, ...]]:
    """The axes of `by_age`'s moments, after the leading ones."""
    return {name: (*lead, "age", *kept) for name, _, kept in _by_age()}


def transition_axes() -> dict[str, tuple[str, ...]]:
    """The axes of all of a transition's moments by age."""
    return {
        **axes("year"),
        "old_divorce_hazard": (),
        **{f"{stem}_by_age_by_state": ("state", "year", "age") for stem in NAMES},
        **{name: ("period", "womens_age", *kept) for name, _, kept in _by_period()},
    }


def by_age(tally: Tally) -> dict[str, Array]:
    """Every moment by age, pooled and split."""
    found = counts(tally)
    return {name: found[stem].share(kept) for name, stem, kept in _by_age()}


def pooled(tally: Tally) -> dict[str, Array]:
    """The moments by age that are not split."""
    return {f"{stem}_by_age": x.share() for stem, x in counts(tally).items()}


def _fives(first: int, last: int) -> list[range]:
    """Runs of five numbers from each multiple of five, cut short at `last`."""
    return [range(x, min(x + _WIDTH, last + 1)) for x in range(first, last + 1) if x % _WIDTH == 0]


def _cells(economy: Primitives) -> tuple[list[range], list[range]]:
    """Periods, from the one that holds the old steady state, and groups of women's ages."""
    return (
        _fives(economy.steady_year - _WIDTH + 1, economy.moment_years[1]),
        _fives(economy.first_age - AGE_GAP, economy.last_age - AGE_GAP),
    )


def labels(economy: Primitives) -> dict[str, list[str]]:
    """The labels of `by_period`'s axes, such as "1970-1974" and "20-24"."""
    names = zip(("period", "womens_age"), _cells(economy), strict=True)
    return {axis: [f"{run[0]}-{run[-1]}" for run in runs] for axis, runs in names}


def by_period(economy: Primitives, nation: Tally) -> dict[str, Array]:
    """Women's hazards and work as surveys tabulate them: by five years, and five of their ages.

    `nation` is by year of the horizon. Years before it count as the old steady state.
    """
    periods, groups = _cells(economy)

    def members(runs: list[range], first: int, size: int) -> np.ndarray:
        places = (np.maximum(np.array(run) - first, 0) for run in runs)
        return np.array([np.bincount(x, minlength=size) for x in places], float).reshape(-1, size)

    years = members(periods, economy.steady_year, len(nation.couples))
    ages = members(groups, economy.first_age - AGE_GAP, economy.ages)

    def gather(table: Array, kinds: tuple[str, str]) -> Array:
        table = table * np.array([[0.0], [1.0]]) if "sex" in kinds else table
        return jnp.einsum("py,ga,yaij->pgij", years, ages, table)

    found = {
        stem: Counts(gather(some, kinds), gather(every, kinds), kinds)
        for stem, (some, every, kinds) in counts(nation).items()
    }
    return {name: found[stem].share(kept) for name, stem, kept in _by_period()}


def old_divorce_hazard(nation: Tally) -> Float[Array, ""]:
    """Divorces per couple of any age, in the old steady state."""
    assert nation.began_married is not None
    return ratio(nation.divorces[0].sum(), nation.began_married[0].sum())
