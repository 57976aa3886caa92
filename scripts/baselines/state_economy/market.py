"""Meetings and weddings. Arrays over pairs have axes (education, child, asset), his then hers."""

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from baselines.state_economy.economy import MATCH_NODES, Economy

SPACING = MATCH_NODES[1] - MATCH_NODES[0]
DENSITY = np.exp(-(MATCH_NODES**2) / 2) / np.trapezoid(np.exp(-(MATCH_NODES**2) / 2), MATCH_NODES)


def meetings(
    economy: Economy, pool: Float[np.ndarray, "sex education child asset"]
) -> Float[np.ndarray, "his 1 1 hers 1 1"]:
    """Meetings per unit of his mass and of hers, by both educations."""
    p = economy.params
    by_education = np.maximum(pool.sum(axis=(2, 3)), 1e-300)
    singles = by_education[0].sum()
    men, women = by_education[:, 1] / by_education.sum(axis=1)
    odds = (p["phi_ee"] / (1 - p["phi_ee"])) ** 2
    # The share of college pairs solves x(1 - men - women + x) = odds (men - x)(women - x).
    linear = 1 + (odds - 1) * (men + women)
    root = np.sqrt(linear**2 - 4 * odds * (odds - 1) * men * women)
    both = 2 * odds * men * women / (linear + root)
    table = np.array([[1 - men - women + both, women - both], [men - both, both]])
    total = singles * expit(p["alpha_0"] + p["alpha_1"] * singles)
    return (total * table / by_education[0, :, None] / by_education[1]).reshape(2, 1, 1, 2, 1, 1)


def _pair_index(nodes: int) -> np.ndarray:
    """Each pair's place among couples' (his, hers, child, half-steps of assets)."""
    his, his_child, his_assets, hers, her_child, her_assets = np.ix_(*map(range, (2, 2, nodes) * 2))
    kind = 4 * his + 2 * hers + np.maximum(his_child, her_child)
    return kind * (2 * nodes - 1) + his_assets + her_assets


def _halves(nodes: int) -> Float[np.ndarray, "asset half_step"]:
    """Linear weights between a couple's nodes and the sums of two singles' nodes."""
    return np.maximum(1 - abs(np.arange(nodes)[:, None] - np.arange(2 * nodes - 1) / 2), 0)


def gains(
    married: Float[np.ndarray, "sex his hers child match asset"],
    single: Float[np.ndarray, "sex education child asset"],
) -> Float[np.ndarray, "sex match *pair"]:
    """Each partner's gain from marrying, at each match node."""
    nodes = single.shape[-1]
    values = np.moveaxis(married @ _halves(nodes), 4, 1).reshape(2, len(MATCH_NODES), -1)
    result = values.take(_pair_index(nodes), axis=2)
    result[0] -= single[0][..., None, None, None]
    result[1] -= single[1]
    return result


def thresholds(gain: Float[np.ndarray, "sex match *pair"]) -> Float[np.ndarray, "*pair"]:
    """The match quality above which both gain, counted in nodes from the lowest."""
    segment = np.clip((gain <= 0).sum(axis=1, keepdims=True) - 1, 0, len(MATCH_NODES) - 2)
    low, high = (np.take_along_axis(gain, segment + side, axis=1) for side in (0, 1))
    crossing = segment + np.clip(-low / np.maximum(high - low, 1e-12), 0, 1)
    return crossing.max(axis=(0, 1))


def accepted(threshold: Float[np.ndarray, "*pair"]) -> Float[np.ndarray, " match *pair"]:
    """The chance of a match above the threshold, split linearly between the match nodes."""
    mass = np.zeros((len(MATCH_NODES), *threshold.shape))
    for node in range(len(MATCH_NODES) - 1):
        width = np.clip(node + 1 - threshold, 0, 1)
        top, slope = SPACING * DENSITY[node + 1], SPACING * (DENSITY[node] - DENSITY[node + 1])
        lower = width * width * (top / 2 + slope / 3 * width)
        mass[node] += lower
        mass[node + 1] += width * (top + slope / 2 * width) - lower
    return mass


def newlyweds(
    weddings: Float[np.ndarray, " match *pair"],
) -> Float[np.ndarray, "his hers child match asset"]:
    """Pairs as couples, with their assets pooled."""
    nodes = weddings.shape[-1]
    index = _pair_index(nodes).ravel()
    mass = np.stack([np.bincount(index, at_match.ravel()) for at_match in weddings])
    return np.moveaxis(mass.reshape(len(mass), 2, 2, 2, -1), 0, 3) @ _halves(nodes).T
