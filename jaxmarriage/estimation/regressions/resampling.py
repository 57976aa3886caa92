"""A regression's errors under a survey's design, and its p-values by resampling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, is_traced, suggest
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.regressions.least_squares import LeastSquares, factorise, spread_over
from jaxmarriage.estimation.surveys.design import Design, Influence

_WEBB = np.sqrt([0.5, 1.0, 1.5] * 2) * np.repeat([1, -1], 3)
_CELLS_AT_ONCE = 2**22


class Rows(NamedTuple):
    """The arguments of `least_squares`, for one outcome."""

    design: Float[Array, "row column"]
    outcome: Float[Array, " row"]
    weights: Float[Array, " row"]
    block_effects: Float[Array, "period effect"] | None = None


def check_test(test: str | None, draws: int, known: tuple[str, ...]) -> None:
    """Refuse an unknown `test=` or too few `draws=`."""
    if test is not None and test not in known:
        raise InputError(f"test = {test!r} is unknown here. {suggest(test, known)}")
    if not isinstance(draws, Integral) or draws < 19:
        raise InputError(f"draws = {draws!r} is too few for a p-value. Try 999.")


@partial(jax.jit, static_argnames="reported")
def _parts(rows: Rows, y: Array, reported: int) -> tuple[Array, Array, Array, Array]:
    """Influence and residuals, a basis of the regressors, and its map to coefficients."""
    design, y = (jnp.where(rows.weights[:, None] > 0, x, 0.0) for x in (rows.design, y))
    projection, influence, y, _ = factorise(design, y, rows.weights, reported, rows.block_effects)
    return influence, projection.residuals(y), projection.basis, projection.recover[:reported]


def _solved(rows: Rows, fit: LeastSquares) -> list[np.ndarray]:
    if is_traced(rows):
        raise InputError(
            "Strata, replicates, two-way clusters and tests are for data, and these are traced. "
            "Leave them out inside a model, whose coefficients do not depend on them."
        )
    return list(map(np.asarray, _parts(rows, rows.outcome[:, None], len(fit.coefficients))))


def under_design(
    fit: LeastSquares, rows: Rows, design: Design, factor: float = 1.0
) -> LeastSquares:
    """The fit with the covariance of a design, times `factor`."""
    influence, residuals, basis, recover = _solved(rows, fit)
    used, count = np.flatnonzero(np.asarray(rows.weights)), influence.shape[1]
    sound, effective = np.asarray(fit.identified), None
    if design.replicates is None:
        covariance = design.linearised(Influence.of(influence * residuals), count)
        spreads = [
            spread_over(jnp.asarray(way), jnp.asarray(influence), rows.weights)
            for way in design.ways
        ]
        effective, wide = (np.min(x, axis=0) for x in zip(*spreads, strict=True))
        sound = sound & wide
    else:

        def shift(weights: Vector) -> Vector:
            weighted = basis[used].T * weights[used]  # Replicate weights may be negative.
            return (
                recover @ np.linalg.lstsq(weighted @ basis[used], weighted @ residuals[used, 0])[0]
            )

        covariance = design.resampled(shift, np.zeros(count), 0, 0)
    return replace(
        fit,
        covariance=jnp.where(np.outer(sound, sound), factor * covariance, jnp.nan),
        degrees_of_freedom=jnp.asarray(int(design.freedom(used, 0 * used, 1, effective=False)[0])),
        effective_clusters=effective,
    )


def wild_p_values(fit: LeastSquares, rows: Rows, clusters: Any, draws: int, seed: int) -> Vector:
    """The wild cluster bootstrap of each t statistic, with its null imposed and Webb's weights."""
    import scipy.sparse

    influence, residuals, *_ = _solved(rows, fit)
    weights, clusters = np.asarray(rows.weights), np.asarray(clusters)
    signs = np.random.default_rng(seed).choice(_WEBB, (clusters.max() + 1, draws + 1))
    signs[:, 0] = 1  # The sample itself.
    chunks = np.array_split(signs, min(1 + len(weights) * draws // _CELLS_AT_ONCE, draws), axis=1)
    found = np.full(influence.shape[1], np.nan)
    for i in np.flatnonzero(np.isfinite(fit.coefficients)):
        own, regressor = influence[:, i], influence[:, i] / np.where(weights > 0, weights, 1.0)
        null = residuals[:, 0] + regressor * float(fit.coefficients[i]) / (own @ regressor)
        by_cluster = scipy.sparse.csr_array((own, (clusters, np.arange(len(own)))))
        ratios = []
        for chunk in chunks:
            y = null[:, None] * chunk[clusters]
            sums = by_cluster @ np.asarray(_parts(rows, y, len(found))[1])
            ratios.append(np.abs(own @ y) / np.maximum(np.linalg.norm(sums, axis=0), 1e-300))
        ratios = np.concatenate(ratios)
        found[i] = np.mean(ratios >= ratios[0] * (1 - 1e-9))
    return found


def randomised_p_values(
    coefficients: Callable[[Array], Array], reform: Vector, draws: int, seed: int
) -> Vector:
    """How often a coefficient is as large when the reform years are dealt anew among the states."""
    random = np.random.default_rng(seed)
    dealt = np.array([reform, *(random.permutation(reform) for _ in range(draws))])
    distinct, which = np.unique(dealt, axis=0, return_inverse=True)
    sizes = np.abs(np.asarray(jax.lax.map(coefficients, distinct)))[which.ravel()]
    defined = np.isfinite(sizes)
    larger = np.sum(sizes >= sizes[0] * (1 - 1e-9), axis=0) / np.maximum(defined.sum(axis=0), 1)
    return np.where(defined[0], larger, np.nan)
