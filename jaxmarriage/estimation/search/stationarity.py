"""Whether a search has more to gain, where the objective has kinks or the tolerance is loose."""

import math
from collections.abc import Sequence

import numpy as np

from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.inference import REACH
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search.search import Search

_MOST_SIDES = 3
"""The Jacobians that may be spent on looking at the other sides of kinks."""


def negligible_share(tolerance: float) -> float:
    """The share of the objective that a joint step may still promise at a converged estimate."""
    return float(np.clip(10 * tolerance, 1e-5, 0.05))


def forecast(free: Free, x: Vector, factor: Matrix, slope: Vector) -> tuple[float, Vector]:
    """The largest gain, −2 slope·d − |factor d|², within the reach and the bounds, and its d."""
    import scipy.optimize

    reach = REACH * free.scale(x)
    scaled, pull = factor * reach, slope * reach
    size = max(float(np.linalg.norm(scaled)), math.sqrt(np.linalg.norm(pull))) or 1.0
    # A faint ridge lets a slope that is outside the factor's span be written as least squares.
    square = np.linalg.qr(np.vstack([scaled / size, 1e-7 * np.eye(len(x))]), mode="r")
    bounds = np.maximum((free.lower - x) / reach, -1), np.minimum((free.upper - x) / reach, 1)
    target = -np.linalg.solve(np.transpose(square), pull / size**2)
    move = scipy.optimize.lsq_linear(square, target, bounds, "bvls", 1e-15, max_iter=50 * len(x)).x
    return float(-2 * pull @ move - np.sum((scaled @ move) ** 2)), move * reach


def far_forecast(free: Free, x: Vector, factor: Matrix, slope: Vector) -> tuple[float, Vector]:
    """`forecast`, or more if its move or a single parameter can go on beyond the reach.

    From a poor start, a tenth of each parameter's size holds almost none of what is to be gained.
    """
    gain, move = forecast(free, x, factor, slope)
    rays = np.vstack([move, np.diag(-np.sign(slope))])
    pull, bend = -rays @ slope, np.sum((rays @ factor.T) ** 2, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(rays > 0, free.upper - x, x - free.lower) / np.abs(rays)
        lengths = np.fmin(pull / bend, np.where(rays == 0, np.inf, room).min(axis=1))
    lengths = np.where(np.isfinite(lengths) & (pull > 0), lengths, 0.0)
    gains = lengths * (2 * pull - lengths * bend)
    best = int(np.argmax(gains))
    return (float(gains[best]), lengths[best] * rays[best]) if gains[best] > gain else (gain, move)


def gains_far_away(search: Search, x: Vector, move: Vector, below: float) -> bool:
    """Whether the objective falls under `below` at any of a few shares of `move`."""
    points = (np.clip(x + move / 4**k, *search.problem.bounds) for k in range(4))
    return any(search.problem.loss(search.solve(point)) < below for point in points)


def is_at_a_kink(
    search: Search, x: Vector, residuals: Vector, factor: Matrix, negligible: float
) -> bool:
    """Whether the slopes on the sides of `x` cancel, so that no step gains over `negligible`.

    These are the null steps of a bundle method. A promised step that fails is not enough, since
    a ridge may lead downhill between two slopes. So each failure adds the slope beyond it, and
    the answer is yes only once the slopes together promise nothing.
    """
    problem, value = search.problem, float(residuals @ residuals)
    assert isinstance(problem, Problem)
    slopes, misses = [residuals @ factor], [0.0]
    while True:
        gain, move = _joint_forecast(problem.free, x, factor, slopes, misses, negligible)
        if gain <= negligible:
            return True
        if len(slopes) > _MOST_SIDES or search.is_out_of_time():
            return False
        beyond = _first_failure(search, x, move, value, gain, negligible)
        if beyond is None:
            return False
        there = problem.loss.residuals(search.solve(beyond))
        slopes.append(there @ problem.loss.weight_root @ search.differentiate(beyond))
        misses.append(abs(value - there @ there - 2 * slopes[-1] @ (x - beyond)))
        if not math.isfinite(misses[-1]):
            return False


def _joint_forecast(
    free: Free,
    x: Vector,
    factor: Matrix,
    slopes: Sequence[Vector],
    misses: Sequence[float],
    unit: float,
) -> tuple[float, Vector]:
    """The least forecast of any mixture of the slopes, each charged for how it misses at `x`."""
    import scipy.optimize

    def bound(shares: Vector) -> tuple[float, Vector]:
        gain, move = forecast(free, x, factor, shares @ np.array(slopes))
        return (gain + float(shares @ misses)) / unit, (misses - 2 * np.array(slopes) @ move) / unit

    shares = np.full(len(slopes), 1 / len(slopes))
    if len(slopes) > 1:
        unit *= max(1.0, bound(shares)[0])
        shares = scipy.optimize.minimize(
            bound,
            shares,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(slopes),
            constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
            options={"ftol": 1e-12},
        ).x.clip(0)
        shares = shares / shares.sum()
    gain, move = forecast(free, x, factor, shares @ np.array(slopes))
    return gain + float(shares @ misses), move


def _first_failure(
    search: Search, x: Vector, move: Vector, value: float, promised: float, negligible: float
) -> Vector | None:
    """The nearest point along `move` that gains under half its promise; None if one truly gains."""
    nearest, length = None, 1.0
    while length * promised > negligible / 4:
        point = np.clip(x + length * move, *search.problem.bounds)
        gain = value - float(search.problem.loss(search.solve(point)))
        if gain > negligible:
            return None
        if gain < length * promised / 2:
            nearest = point
        length /= 4
    return nearest
