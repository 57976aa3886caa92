"""Saving, work and divorce, by grid search over savings and averages over draws."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from baselines.state_economy.economy import MATCH_NODES, Economy, Year

SINGLE_SCALES = np.array([1.0, 1.5])
COUPLE_SCALES = np.array([1.7, 2.2])


class CoupleChoices(NamedTuple):
    """Values before the wage shocks, the node saved at each draw, and how often she works."""

    values: Float[np.ndarray, "sex his hers child match asset"]
    saving: Int[np.ndarray, "his hers child match asset draw"]
    work: Float[np.ndarray, "his hers child match asset"]


def utility(consumption: Float[np.ndarray, "*shape"], curvature: float) -> np.ndarray:
    """CRRA utility; a consumption that is not positive is far worse than any other."""
    consumption = np.maximum(consumption, 1e-30)
    if curvature == 1.5:
        return -2 / np.sqrt(consumption)
    return consumption ** (1 - curvature) / (1 - curvature)


def grid_search(
    cash: Float[np.ndarray, " point"],
    costs: Float[np.ndarray, " node"],
    future: Float[np.ndarray, "row node"],
    curvature: float,
) -> tuple[Int[np.ndarray, "row point"], Float[np.ndarray, "row point"]]:
    """The node that maximises `utility(cash - costs) + future`, and that utility.

    The best node rises with cash. A full search at a few levels of cash therefore brackets it at
    every other level, and the answer is that of trying every node everywhere.
    """
    levels = np.linspace(cash.min(), cash.max() + 1e-9, 12 * len(costs))
    table = utility(levels[:, None] - costs, curvature)
    coarse = (table + future[:, None]).argmax(axis=-1)
    cell = ((cash - levels[0]) / (levels[1] - levels[0])).astype(np.intp)
    choice = coarse.take(cell, axis=1)
    flow = utility(cash - costs.take(choice), curvature)

    row, point = np.nonzero((np.diff(coarse) > 0).take(cell, axis=1))
    node = choice[row, point] + 1
    while len(row):
        rival = utility(cash[point] - costs[node], curvature)
        better = rival + future[row, node] > flow[row, point] + future[row, choice[row, point]]
        winners = row[better], point[better]
        choice[winners], flow[winners] = node[better], rival[better]
        more = node < coarse[row, cell[point] + 1]
        row, point, node = row[more], point[more], node[more] + 1
    return choice, flow


def singles(
    economy: Economy, age: int, year: Year, future: Float[np.ndarray, "sex education child asset"]
) -> tuple[Float[np.ndarray, "sex education child asset"], Int[np.ndarray, "... asset draw"]]:
    """Singles' values before the wage shock, and the node saved at each draw."""
    p, curvature = economy.params, economy.risk_aversion
    assets, wages = economy.assets(age), economy.wages(age, year)
    costs = economy.assets(age + 1) / (1 + economy.interest_rate)
    factor = SINGLE_SCALES[:, None] ** (curvature - 1)
    values = np.empty_like(future)
    saving = np.empty((*future.shape, economy.draws), np.int16)
    for kind in np.ndindex(2, 2):
        later = p["beta"] * future[kind]
        cash = (assets[:, None] + wages[kind]).ravel()
        choice, flow = grid_search(cash, costs, later / factor, curvature)
        total = factor * flow + np.take_along_axis(later, choice, axis=1)
        values[kind] = total.reshape(2, len(assets), -1).mean(axis=-1)
        saving[kind] = choice.reshape(2, len(assets), -1)
    return values - p["psi_h"] - p["psi_n"] * np.arange(2)[:, None], saving


def couples(
    economy: Economy, age: int, year: Year, future: Float[np.ndarray, "sex his hers child match a"]
) -> CoupleChoices:
    """Couples' choices, given each spouse's value at the start of next year."""
    p, curvature, weight = economy.params, economy.risk_aversion, economy.husband_weight
    assets, wages = 2 * economy.assets(age), economy.wages(age, year)
    costs = 2 * economy.assets(age + 1) / (1 + economy.interest_rate)
    future = p["beta"] * np.einsum(
        "mfnk,gmfkza->gmfnza", economy.births(age), economy.match_steps @ future
    )
    child = np.repeat([0, 1], len(MATCH_NODES))
    factor = COUPLE_SCALES[child, None] ** (curvature - 1)
    offsets = len(assets) * np.arange(len(child))[:, None]
    taste = np.sqrt(2) * p["sd_h"] * economy.shocks[age, 2]
    work_cost = p["psi_n"] * child[:, None] + (1 - weight) * p["psi_h"]

    # Spouses share consumption, so one's value less the other's needs only the chosen node.
    joint, difference, work = (np.empty_like(future[0]) for _ in range(3))
    saving = np.empty((*work.shape, economy.draws), np.int16)
    by_work = (len(child), 2, len(assets), economy.draws)
    for kind in np.ndindex(2, 2):
        his, hers = future[:, kind[0], kind[1]].reshape(2, len(child), -1)
        later = weight * his + (1 - weight) * hers
        earnings = wages[0, kind[0]] + np.outer([0, 1], wages[1, kind[1]])
        cash = (assets[:, None] + earnings[:, None]).ravel()
        choice, flow = grid_search(cash, costs, later / factor, curvature)
        total = (factor * flow + later.take(choice + offsets)).reshape(by_work)
        home, job = total[:, 0], total[:, 1] + (taste - work_cost)[:, None]
        works, choice = job > home, choice.reshape(by_work)
        chosen = np.where(works, choice[:, 1], choice[:, 0])
        shape = work.shape[2:]
        joint[kind] = np.maximum(home, job).mean(axis=-1).reshape(shape)
        difference[kind] = (his - hers).take(chosen + offsets[..., None]).mean(-1).reshape(shape)
        work[kind] = works.mean(axis=-1).reshape(shape)
        saving[kind] = chosen.reshape(*shape, -1)

    joint += (year.match_mean + p["sd_theta"] * MATCH_NODES)[:, None] - weight * p["psi_h"]
    difference -= p["psi_h"] * (1 - work)
    values = np.stack([joint + (1 - weight) * difference, joint - weight * difference])
    return CoupleChoices(values, saving, work)


def divorce(
    economy: Economy,
    age: int,
    unilateral: bool,
    married: Float[np.ndarray, "sex his hers child match asset"],
    single: Float[np.ndarray, "sex education child asset"],
) -> tuple[Float[np.ndarray, "sex his hers child match asset"], Float[np.ndarray, "..."]]:
    """Spouses' values at the start of the year, and the share of draws that end in divorce."""
    p = economy.params
    outside = single - p["zeta"] * (1 + p["zeta_e"] * np.arange(2))[:, None, None]
    gains = np.stack(
        [married[0] - outside[0, :, None, :, None], married[1] - outside[1, None, :, :, None]]
    )
    decisive = gains.min(axis=0) if unilateral else gains.max(axis=0)
    urges = np.sort(np.sqrt(2) * p["sd_d"] * economy.shocks[age, 3])
    staying = np.searchsorted(urges, decisive)
    chance = 1 - staying / economy.draws
    enjoyed = np.r_[np.cumsum(urges[::-1])[::-1], 0.0][staying] / economy.draws
    return married - chance * gains + enjoyed, chance
