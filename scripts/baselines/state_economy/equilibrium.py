"""Steady states, one state's connected transition, and their moments."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from baselines.state_economy.cohort import Life, Pools, solve_cohort
from baselines.state_economy.economy import AGES, LAST_STEADY_YEAR, Economy, Year

Moments = dict[str, Float[np.ndarray, "..."]]


def moments(economy: Economy, lives: Sequence[Life]) -> Moments:
    """One year's moments, in the reference's layout; `lives[age]` is the cohort of that age."""
    singles = np.array([life.settled[age].singles for age, life in enumerate(lives)])
    couples = np.array([life.settled[age].couples for age, life in enumerate(lives)])
    working = np.array([life.working[age] for age, life in enumerate(lives)])
    nodes = np.array([economy.assets(age) for age in range(AGES)])
    unmarried, pairs = singles.sum(axis=(4, 5)), couples.sum(axis=(3, 4, 5))
    married = np.stack([pairs.sum(axis=2), pairs.sum(axis=1)], axis=1)
    everyone = unmarried.sum(axis=1) + married
    holdings = [
        size * (mass.sum(axis=(1, 2, 3, 4)) * nodes).sum() / mass.sum()
        for size, mass in ((1, singles), (2, couples))
    ]
    return {
        "college": everyone[5, :, 1],
        "never": unmarried[10, 0] / everyone[10],
        "divorced": unmarried[5:20, 1].sum(axis=0) / everyone[5:20].sum(axis=0),
        "wives_work": working[5:].sum(axis=0) / married[5:, 1].sum(axis=0),
        "assets": np.array(holdings),
    }


def steady_life(economy: Economy, year: Year, unilateral: bool) -> Life:
    """A cohort that faces the same year for ever, from a cold start."""
    guess = np.zeros((AGES, 2, 2, 2, economy.asset_nodes))
    guess[:, :, :, 0] = np.multiply.outer(0.5 * 0.9 ** np.arange(AGES), economy.entrants)[
        :, None, None
    ]
    return solve_cohort(economy, [year] * AGES, unilateral, guess)[0]


def steady_state(economy: Economy, era: str = "old", unilateral: bool = False) -> Moments:
    """Moments of the "old" or "new" steady state, at that era's given college premium."""
    year = economy.year({"old": -np.inf, "new": np.inf}[era])
    return moments(economy, [steady_life(economy, year, unilateral)] * AGES)


def plans(reform_year: float, years: Sequence[int]) -> list[tuple[int, int, bool]]:
    """Every cohort problem that a state needs for `years`: entry year, first age and the law."""
    needed = []
    for entry in range(min(years) - AGES + 1, max(years) + 1):
        surprise = max(entry, LAST_STEADY_YEAR + 1)
        if surprise < min(reform_year, entry + AGES, max(years) + 1):
            needed.append((entry, surprise - entry, False))
        if reform_year <= min(entry + AGES - 1, max(years)):
            needed.append((entry, int(max(reform_year, surprise)) - entry, True))
    return needed


def calendar(economy: Economy, entry: int) -> list[Year]:
    """The years that a cohort lives through."""
    return [economy.year(entry + age) for age in range(AGES)]


def transition(economy: Economy, reform_year: float, years: Sequence[int]) -> Moments:
    """One state's moments in `years`, with infinity as the reform year for never."""
    steady = steady_life(economy, economy.year(LAST_STEADY_YEAR), unilateral=False)
    lives: dict[int, Life] = {}
    latest: dict[bool, Pools] = {}
    for entry, age, unilateral in plans(reform_year, years):
        before = lives.get(entry, steady)
        guess = latest.get(unilateral, before.pools())[age:]
        start = before.opening[age] if age else None
        after, _ = solve_cohort(economy, calendar(economy, entry), unilateral, guess, start)
        lives[entry] = Life(
            before.opening | after.opening,
            before.settled | after.settled,
            before.working | after.working,
        )
        latest[unilateral] = lives[entry].pools()
    by_year = [
        moments(economy, [lives.get(year - age, steady) for age in range(AGES)]) for year in years
    ]
    return {name: np.array([year[name] for year in by_year]) for name in by_year[0]}
