"""Covariances of estimates, with care for what the data do not identify."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.matrices import Matrix, Vector, root

Mask = Bool[np.ndarray, " free"]

RANK_TOLERANCE = 1e-7
"""With its columns scaled to unit length, a Jacobian's singular values below this count as 0."""

_NO_EFFECT = 1e-11
"""A parameter whose effect is below this share of the largest has none; the rest is rounding."""

_LOADING = 1e-4
"""A quantity whose gradient has more than this share in a flat direction is not identified."""

REACH = 0.1
"""The longest step, as a share of a parameter's size, over which a linear forecast is trusted."""


class ChiSquared(NamedTuple):
    """A test statistic with its degrees of freedom and p-value.

    Where the covariance has few degrees of freedom, the p-value is from F, and not from χ².
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_squared(gap: Vector, covariance: Matrix, freedom: float = math.inf) -> ChiSquared:
    """Test that a normal vector has mean zero. A singular covariance counts by its rank."""
    scaled = root(covariance, inverse=True) @ gap
    return _tested(float(scaled @ scaled), len(scaled), freedom)


def _tested(statistic: float, count: int, freedom: float) -> ChiSquared:
    """By χ², or by Hotelling's T² if the covariance was estimated with `freedom` degrees."""
    import scipy.special

    if freedom == math.inf:
        return ChiSquared(statistic, count, float(scipy.special.chdtrc(count, statistic)))
    left = freedom - count + 1
    p_value = scipy.special.fdtrc(count, left, statistic * left / (freedom * count))
    return ChiSquared(statistic, count, float(p_value))


@dataclass(frozen=True, eq=False)
class Geometry:
    """The directions of parameter space that the data see, and those that they do not.

    Attributes:
        lengths: Each parameter's effect per unit, which makes the directions free of units.
        seen: Orthonormal directions, in those units, that move the fit.
        flat: Orthonormal directions that do not.
        held: Parameters that stay at a bound, and are in neither.
        level: The size of the weighted moments, beside which an effect may be mere rounding.
        tolerance: The singular value below which a direction is flat.
    """

    lengths: Vector
    seen: Matrix
    flat: Matrix
    held: Mask
    level: float
    tolerance: float

    @classmethod
    def of(
        cls,
        factor: Matrix,
        scale: Vector,
        held: Mask | None = None,
        level: float = 0.0,
        tolerance: float = RANK_TOLERANCE,
    ) -> "Geometry":
        """From a weighted Jacobian, or any `A` whose `AᵀA` is the information."""
        held = np.zeros(len(scale), bool) if held is None else held
        lengths = np.linalg.norm(factor, axis=0)
        largest = max(np.max(lengths * scale), 0.01 * level) or 1.0
        idle = lengths * scale <= _NO_EFFECT * largest
        lengths = np.where(idle, largest / scale, lengths)
        scaled = np.where(idle, 0.0, factor / lengths)[:, ~held]
        _, values, rows = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
        rank = int(np.sum(values > tolerance))
        directions = np.eye(len(scale))[:, ~held] @ rows.T
        return cls(lengths, directions[:, :rank], directions[:, rank:], held, level, tolerance)

    @property
    def basis(self) -> Matrix:
        """The seen directions, in the parameters' own units."""
        return self.seen / self.lengths[:, None]

    def unidentified(self, gradients: Matrix) -> Bool[np.ndarray, " row"]:
        """Which quantities, given by their gradients, change along a flat direction."""
        scaled, loading = gradients / self.lengths, np.clip(self.tolerance, _LOADING, 0.3)
        return np.linalg.norm(scaled @ self.flat, axis=1) > loading * np.linalg.norm(scaled, axis=1)

    def response(self, weight_root: Matrix, jacobian: Matrix) -> Matrix:
        """(GᵀWG)⁻¹GᵀW: how the estimates move with the data moments, in the seen directions."""
        return (
            self.basis @ np.linalg.pinv(weight_root @ jacobian @ self.basis, rcond=0) @ weight_root
        )

    def inverse(self, information: Matrix) -> Matrix | None:
        """The inverse in the seen directions, or None unless it is positive definite there."""
        reduced = self.basis.T @ information @ self.basis
        if not np.isfinite(reduced).all() or np.any(np.linalg.eigvalsh(reduced) <= 0):
            return None
        return self.basis @ np.linalg.solve(reduced, self.basis.T)


def at_bounds(free: Free, x: Vector, slope: Vector, curvature: Vector) -> Mask:
    """Parameters on a bound, or close to one that their own Newton step would cross."""
    scale = free.scale(x)
    target = x - slope / np.maximum(curvature, 1e-300)
    low = (x - free.lower <= 1e-3 * scale) & (target < free.lower)
    high = (free.upper - x <= 1e-3 * scale) & (target > free.upper)
    return low | high | (np.minimum(x - free.lower, free.upper - x) <= 1e-9 * scale)


def is_stationary(free: Free, x: Vector, slope: Vector, curvature: Vector, noise: float) -> bool:
    """Whether no parameter, moved alone within its bounds, would gain more than `noise`.

    `slope` and `curvature` are halves of the objective's first and second derivatives.
    """
    scale = free.scale(x)
    effect = np.sqrt(curvature) * scale
    step = np.clip(x - slope / np.maximum(curvature, 1e-300), free.lower, free.upper) - x
    step = np.clip(step, -REACH * scale, REACH * scale)
    gain = -2 * slope * step - curvature * step**2
    settled = (
        (gain <= noise) | (np.abs(step) <= 1e-7 * scale) | (effect <= _NO_EFFECT * effect.max())
    )
    return bool(settled.all())


def has_no_valley(
    geometry: Geometry, factor: Matrix, slope: Vector, scale: Vector, noise: float
) -> bool:
    """Whether a joint Gauss–Newton step would gain little, leaving out the nearly flat ones."""
    strength = np.linalg.norm(factor @ geometry.basis, axis=0)
    basis, strength = geometry.basis[:, strength > 1e-3], strength[strength > 1e-3]
    pull = slope @ basis / strength
    length = np.max(np.abs(basis @ (pull / strength)) / scale)
    share = REACH / max(length, REACH)
    return bool(share * (2 - share) * pull @ pull <= 10 * noise or length <= 1e-5)


def overidentification(
    gaps: Vector,
    jacobian: Matrix,
    covariance: Matrix,
    geometry: Geometry,
    weight_root: Matrix,
    freedom: float = math.inf,
) -> ChiSquared | None:
    """The J test, valid under any weights; None if no moment is to spare.

    It is the least optimally weighted distance that a linearised change of the parameters can
    reach. To that is added what such a change promises under the fit's own weights. That is zero at
    a true minimum, and elsewhere the search has shown that it cannot be had. So under optimal
    weights J is the objective itself.
    """
    whitener, basis = root(covariance, inverse=True), geometry.basis
    if len(whitener) <= basis.shape[1]:
        return None
    spare = np.linalg.qr(whitener @ jacobian @ basis, mode="complete")[0][:, basis.shape[1] :]
    unreached = whitener @ jacobian @ (geometry.response(weight_root, jacobian) @ gaps)
    distance = np.sum((spare.T @ whitener @ gaps) ** 2) + unreached @ unreached
    return _tested(float(distance), spare.shape[1], freedom)
