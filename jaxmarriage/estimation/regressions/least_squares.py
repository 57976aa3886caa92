"""Weighted least squares on arrays, with fixed shapes even when the rank is not known in advance.

This is the one solver behind `regress` and the event study. It is pure, and differentiable in the
outcome, the regressors and the weights.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmarriage.core import InputError, spoil, suggest

ERRORS = ("classical", "robust", "clustered")

_RANK_TOLERANCE = 1e-10
"""Singular values below this count as zero, once each regressor has length one."""


class LeastSquares(eqx.Module):
    """A solved regression. With several outcomes, their axis comes last.

    Attributes:
        coefficients: NaN where not `identified`, and for an outcome with unusable data.
        covariance: Of the coefficients, across outcomes too; its shape is theirs, twice.
        identified: Whether the data determine each coefficient.
        empty: Whether a regressor is zero in every observation. If a coefficient is neither
            identified nor empty, its regressor is collinear with others.
        observations: Rows with a positive weight.
        rank: Independent regressors, fixed effects included.
        degrees_of_freedom: For t tests: clusters less one, or else observations less rank.
        r_squared: Share of the weighted variance about the mean that the fit explains.
        effective_clusters: With clustered errors, how many equal clusters each coefficient rests
            on, as in Carter, Schnepel and Steigerwald. Its error is NaN if two clusters carry
            over three quarters of it, since their residuals then hide their own noise.
    """

    coefficients: Float[Array, " coefficient *outcome"]
    covariance: Float[Array, "..."]
    identified: Bool[Array, " coefficient"]
    empty: Bool[Array, " coefficient"]
    observations: Int[Array, ""]
    rank: Int[Array, ""]
    degrees_of_freedom: Int[Array, ""]
    r_squared: Float[Array, "*outcome"]
    effective_clusters: Float[Array, " coefficient"] | None = eqx.field(
        default=None, metadata={"formerly": None}
    )

    @property
    def standard_errors(self) -> Float[Array, " coefficient *outcome"]:
        """Square roots of the variances, shaped like the coefficients."""
        size = self.coefficients.size
        variances = jnp.diagonal(self.covariance.reshape(size, size))
        positive = variances > 0
        errors = jnp.where(positive, jnp.sqrt(jnp.where(positive, variances, 1.0)), variances)
        return errors.reshape(self.coefficients.shape)

    @property
    def adjusted_r_squared(self) -> Float[Array, "*outcome"]:
        """R² corrected for the number of regressors."""
        return 1 - (1 - self.r_squared) * (self.observations - 1) / (self.observations - self.rank)


class _Projection(NamedTuple):
    """Coefficients are `recover @ scores.T @ y`, and fitted values `basis @ scores.T @ y`."""

    basis: Float[Array, "row column"]
    scores: Float[Array, "row column"]
    recover: Float[Array, "column column"]
    identified: Bool[Array, " column"]
    rank: Int[Array, ""]

    def residuals(self, y: Float[Array, "row outcome"]) -> Float[Array, "row outcome"]:
        return y - self.basis @ (self.scores.T @ y)


def _lengths(design: Float[Array, "row column"], weights: Float[Array, " row"]) -> Array:
    return jnp.sqrt(jax.lax.stop_gradient(weights @ design**2))


def _project(
    design: Float[Array, "row column"],
    weights: Float[Array, " row"],
    lengths: Float[Array, " column"],
) -> _Projection:
    """Project on the columns of `design`, whose sizes `lengths` set the scale of rounding error.

    A singular value decomposition, held constant, gives an orthonormal basis of the columns. The
    normal equations in that basis are the identity to rounding, so solving them loses no accuracy,
    and their derivatives exist at zero weights and at repeated singular values.
    """
    rows, columns = design.shape
    scale = 1 / jnp.where(lengths > 0, lengths, 1.0)
    scaled = jax.lax.stop_gradient(jnp.sqrt(jax.lax.stop_gradient(weights))[:, None] * design)
    tall = jnp.pad(scaled * scale, ((0, max(columns - rows, 0)), (0, 0)))
    _, singular, directions = jnp.linalg.svd(jnp.linalg.qr(tall, mode="r"))
    kept = singular > _RANK_TOLERANCE
    rotation = scale[:, None] * directions.T * jnp.where(kept, 1 / singular, 0.0)
    # A coefficient is determined exactly when no direction of the null space moves it.
    identified = ~kept @ directions**2 < 1e-12

    basis = design @ rotation
    weighted = weights[:, None] * basis
    inverse = jnp.linalg.inv(basis.T @ weighted + jnp.diag(~kept))
    return _Projection(basis, weighted @ inverse, rotation, identified, kept.sum())


def _absorb(
    columns: Float[Array, "row column"],
    weights: Float[Array, " row"],
    effects: Float[Array, "period effect"],
) -> tuple[Float[Array, "row column"], Int[Array, ""]]:
    """Partial `effects` out of each block of rows, and count the coefficients that this uses."""

    def within(block: Array, block_weights: Array) -> tuple[Array, Array]:
        projection = _project(effects, block_weights, _lengths(effects, block_weights))
        return projection.residuals(block), projection.rank

    blocks = weights.reshape(-1, len(effects))
    residuals, ranks = jax.vmap(within)(columns.reshape(*blocks.shape, -1), blocks)
    return residuals.reshape(columns.shape), ranks.sum()


def factorise(
    design: Float[Array, "row column"],
    y: Float[Array, "row outcome"],
    weights: Float[Array, " row"],
    reported: int,
    block_effects: Float[Array, "period effect"] | None,
) -> tuple[_Projection, Float[Array, "row reported"], Float[Array, "row outcome"], Int[Array, ""]]:
    """The projection, each row's influence, `y` less block effects, and the rank."""
    lengths, absorbed = _lengths(design, weights), 0
    if block_effects is not None:
        within, absorbed = _absorb(jnp.hstack([design, y]), weights, block_effects)
        design, y = jnp.split(within, [design.shape[1]], axis=1)
    projection = _project(design, weights, lengths)
    influence = projection.scores @ projection.recover[:reported].T
    return projection, influence, y, projection.rank + absorbed


def spread_over(
    clusters: Int[Array, " row"], influence: Float[Array, "row coefficient"], weights: Array
) -> tuple[Float[Array, " coefficient"], Bool[Array, " coefficient"]]:
    """Each coefficient's effective clusters, and whether it rests on more than two."""
    leverage = jax.lax.stop_gradient(influence**2 / jnp.where(weights > 0, weights, 1.0)[:, None])
    sums = jax.ops.segment_sum(leverage, clusters, max(len(weights), 2))
    shares = (sums / jnp.maximum(sums.sum(0), 1e-300)).T
    return 1 / (shares**2).sum(1), jax.lax.top_k(shares, 2)[0].sum(1) <= 0.75


def check_errors(errors: str) -> None:
    """Raise `InputError` unless `errors` names a kind of covariance."""
    if errors not in ERRORS:
        raise InputError(f"errors = {errors!r} is unknown. {suggest(errors, ERRORS)}")


def least_squares(
    design: Float[Array, "row column"],
    outcome: Float[Array, " row *outcome"],
    weights: Float[Array, " row"],
    *,
    errors: str = "robust",
    clusters: Int[Array, " row"] | None = None,
    reported: int | None = None,
    block_effects: Float[Array, "period effect"] | None = None,
    nested: ArrayLike = 0,
) -> LeastSquares:
    """Minimise `weights @ (outcome - design @ coefficients)**2`.

    Args:
        design: The regressors. They may be collinear.
        outcome: One outcome, or several that share the factorisation.
        weights: Only their ratios matter. A row of weight zero is ignored, whatever it holds.
            A negative weight, or a value that is not finite in any other row, gives NaN.
        errors: "classical" is s²(X'WX)⁻¹. "robust" is the sandwich times n/(n − k), and
            "clustered" the sandwich of cluster sums times G/(G − 1) · (n − 1)/(n − k), where k
            counts every coefficient but the `nested`.
        clusters: Each row's cluster, from 0 to below the number of rows.
        reported: Keep only this many leading coefficients.
        block_effects: Regressors with their own coefficients in each consecutive block of
            `period` rows, such as each state's level and trend. They are partialled out.
        nested: How many coefficients are fixed effects nested in the clusters.
    """
    check_errors(errors)
    inputs, outcome_shape = (design, outcome, weights), outcome.shape[1:]
    reported = design.shape[1] if reported is None else reported
    y = outcome.reshape(len(outcome), -1)

    valid_weights = jnp.isfinite(weights) & (weights >= 0)
    used = valid_weights & (weights > 0)
    usable = (jnp.isfinite(y) | ~used[:, None]).all(axis=0)
    usable &= valid_weights.all() & (jnp.isfinite(design) | ~used[:, None]).all()
    weights = jnp.where(used, weights, 0.0)
    design, y = (jnp.where(used[:, None] & jnp.isfinite(x), x, 0.0) for x in (design, y))

    centred = y - weights @ y / jnp.where(used.any(), weights.sum(), 1.0)
    projection, influence, y, rank = factorise(design, y, weights, reported, block_effects)
    residuals, identified = projection.residuals(y), projection.identified[:reported]
    counted = jnp.maximum(rank - nested, jnp.minimum(rank, identified.sum() + 1))
    covariance, freedom = _covariance(
        influence, residuals, weights, (rank, counted), errors, clusters
    )
    effective = None
    if errors == "clustered" and clusters is not None:
        effective, sound = spread_over(clusters, influence, weights)
        sound = jnp.repeat(sound, y.shape[1])
        covariance = jnp.where(jnp.outer(sound, sound), covariance, jnp.nan)

    defined = (identified[:, None] & usable).ravel()
    coefficients = jax.vmap(spoil, (0, 0, None))((influence.T @ y).ravel(), defined, inputs)
    covariance = jnp.where(jnp.outer(defined, defined) & (freedom > 0), covariance, jnp.nan)
    total = weights @ centred**2
    r_squared = 1 - weights @ residuals**2 / jnp.where(total > 0, total, 1.0)
    shape = (reported, *outcome_shape)
    return LeastSquares(
        coefficients=coefficients.reshape(shape),
        covariance=covariance.reshape(shape * 2),
        identified=identified,
        empty=_lengths(design, weights)[:reported] == 0,
        observations=used.sum(),
        rank=rank,
        degrees_of_freedom=freedom,
        r_squared=jnp.where(usable & (total > 0), r_squared, jnp.nan).reshape(outcome_shape),
        effective_clusters=effective,
    )


def _covariance(
    influence: Float[Array, "row coefficient"],
    residuals: Float[Array, "row outcome"],
    weights: Float[Array, " row"],
    ranks: tuple[Int[Array, ""], Int[Array, ""]],
    errors: str,
    clusters: Int[Array, " row"] | None,
) -> tuple[Float[Array, "cell cell"], Int[Array, ""]]:
    """Covariance of the flattened `influence.T @ y`, and its degrees of freedom."""
    used, (rank, counted) = weights > 0, ranks
    rows, observations = len(weights), used.sum()
    freedom = observations - rank
    spare = jnp.maximum(freedom, 1)
    if errors == "classical":
        bread = influence.T @ (influence / jnp.where(used, weights, 1.0)[:, None])
        return jnp.kron(bread, residuals.T @ (weights[:, None] * residuals) / spare), freedom
    shares = (influence[:, :, None] * residuals[:, None, :]).reshape(rows, -1)
    if errors == "robust":
        return shares.T @ shares * observations / spare, freedom
    if clusters is None:
        raise InputError("errors = 'clustered' needs clusters=. Pass them, or use 'robust'.")
    sums = jax.ops.segment_sum(shares, clusters, rows)
    groups = (jax.ops.segment_sum(weights, clusters, rows) > 0).sum()
    correction = (
        groups
        / jnp.maximum(groups - 1, 1)
        * (observations - 1)
        / jnp.maximum(observations - counted, 1)
    )
    return correction * sums.T @ sums, jnp.where(freedom > 0, groups - 1, 0)
