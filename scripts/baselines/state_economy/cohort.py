"""One cohort in one state and under one law: values backwards, people forwards, and again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr

from baselines.state_economy import household, market
from baselines.state_economy.economy import AGES, MATCH_NODES, Economy, Year

Pools = Float[np.ndarray, "age sex education child asset"]


class People(NamedTuple):
    """A cohort at one age. A single's history is never married or divorced."""

    singles: Float[np.ndarray, "history sex education child asset"]
    couples: Float[np.ndarray, "his hers child match asset"]


class Decisions(NamedTuple):
    """Everything that is decided at one age."""

    threshold: Float[np.ndarray, "*pair"]
    divorce: Float[np.ndarray, "his hers child match asset"]
    single_saving: Int[np.ndarray, "sex education child asset draw"]
    couple_saving: Int[np.ndarray, "his hers child match asset draw"]
    work: Float[np.ndarray, "his hers child match asset"]


class Life(NamedTuple):
    """A cohort by age: at the start of the year, after weddings and divorces, and wives at work."""

    opening: dict[int, People]
    settled: dict[int, People]
    working: dict[int, Float[np.ndarray, " hers"]]

    def pools(self) -> Pools:
        return np.array([people.singles.sum(axis=0) for people in self.opening.values()])


def backward(
    economy: Economy, years: Sequence[Year], unilateral: bool, pools: Pools
) -> tuple[dict[int, Decisions], Float[np.ndarray, "sex education child asset"]]:
    """Decisions at the last `len(pools)` ages, and singles' values at the first of them."""
    p, last = economy.params, economy.assets(AGES) + 0.01
    single = np.tile(last ** p["phi_s0"] / p["phi_s1"], (2, 2, 2, 1))
    spouse = p["phi_2"] + last ** p["phi_m0"] / p["phi_m1"]
    married = np.tile(spouse, (2, 2, 2, 2, len(MATCH_NODES), 1))
    decisions = {}
    for age, pool in zip(reversed(range(AGES)), pools[::-1], strict=False):
        single, single_saving = household.singles(economy, age, years[age], single)
        choices = household.couples(economy, age, years[age], married)
        married, divorce = household.divorce(economy, age, unilateral, choices.values, single)
        gain = market.gains(choices.values, single)
        threshold = market.thresholds(gain)
        expected = np.einsum("gz...,z...->g...", gain, market.accepted(threshold))
        expected *= market.meetings(economy, pool)
        single[0] += np.tensordot(expected[0], pool[1], 3)
        single[1] += np.tensordot(pool[0], expected[1], 3)
        decisions[age] = Decisions(threshold, divorce, single_saving, choices.saving, choices.work)
    return decisions, single


def entrants(economy: Economy, values: Float[np.ndarray, "sex education child asset"]) -> People:
    """The cohort at 20, once it has chosen college."""
    p = economy.params
    mean, sd = (np.array([[p[f"{name}_kappa_m"]], [p[f"{name}_kappa_f"]]]) for name in ("mu", "sd"))
    college = ndtr((values[:, 1, 0] - values[:, 0, 0] - mean) / sd)
    singles = np.zeros((2, *values.shape))
    singles[0, :, :, 0] = np.stack([1 - college, college], axis=1) * economy.entrants
    return People(singles, np.zeros((2, 2, 2, len(MATCH_NODES), economy.asset_nodes)))


def _save(mass: Float[np.ndarray, "*kind asset"], saving: Int[np.ndarray, "..."]) -> np.ndarray:
    """Move each draw's share of the mass to the node that it saves."""
    nodes, draws = saving.shape[-2:]
    target = saving + np.arange(0, mass.size, nodes).reshape(*mass.shape[:-1], 1, 1)
    return np.bincount(target.ravel(), np.repeat(mass / draws, draws), mass.size).reshape(
        mass.shape
    )


def forward(economy: Economy, decisions: dict[int, Decisions], people: People) -> Life:
    """Follow the cohort from the first age that has decisions."""
    life = Life({}, {}, {})
    for age, decided in sorted(decisions.items()):
        life.opening[age] = people
        pool = people.singles.sum(axis=0)
        rates = market.accepted(decided.threshold) * market.meetings(economy, pool)
        any_match = rates.sum(axis=0)
        leaving = [np.tensordot(any_match, pool[1], 3), np.tensordot(pool[0], any_match, 3)]
        singles = people.singles * (1 - np.array(leaving))
        parted = people.couples * decided.divorce
        singles[1] += [parted.sum(axis=(1, 3)), parted.sum(axis=(0, 3))]
        couples = people.couples - parted + market.newlyweds(rates * np.multiply.outer(*pool))
        life.settled[age] = People(singles, couples)
        life.working[age] = (couples * decided.work).sum(axis=(0, 2, 3, 4))

        couples = economy.match_steps.T @ _save(couples, decided.couple_saving)
        people = People(
            np.array([_save(history, decided.single_saving) for history in singles]),
            np.einsum("mfnk,mfnza->mfkza", economy.births(age), couples),
        )
    return life


def solve_cohort(
    economy: Economy,
    years: Sequence[Year],
    unilateral: bool,
    guess: Pools,
    start: People | None = None,
    most_passes: int = 40,
) -> tuple[Life, int]:
    """Find the pools of singles that reproduce themselves, and count the passes that it took.

    Args:
        economy: Parameters and sizes.
        years: What the cohort faces at each age from 20.
        unilateral: The divorce law.
        guess: Pools from the first age to be solved.
        start: The people at that age, after a surprise. By default they enter at 20.
        most_passes: When to give up.

    Raises:
        RuntimeError: If the pools do not settle.
    """
    images, residuals = [], []
    for passes in range(1, most_passes + 1):
        decisions, values = backward(economy, years, unilateral, guess)
        life = forward(economy, decisions, start or entrants(economy, values))
        pools = life.pools()
        residual = pools - guess
        # One draw that changes its node moves 1/draws of a cell's mass to the next node, so the
        # test is on totals over assets, which can settle more finely.
        if abs(residual.sum(axis=-1)).max() < economy.tolerance:
            return life, passes
        images, residuals = [*images[-4:], pools.ravel()], [*residuals[-4:], residual.ravel()]
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
        guess = np.maximum(images[-1] - mix @ np.diff(images, axis=0), 0).reshape(guess.shape)
    raise RuntimeError(f"The singles did not settle in {most_passes} passes. Use more draws.")
