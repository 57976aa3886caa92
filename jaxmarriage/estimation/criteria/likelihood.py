"""Maximum likelihood, for any model with a `log_likelihood`."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxmarriage.core import DataError, InputError, Model, Sample, require_float64, suggest
from jaxmarriage.core.model.parameters import is_valid
from jaxmarriage.core.transforms.masking import spoil
from jaxmarriage.core.transforms.sharding import compiled_on_devices
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.estimation import differentiation
from jaxmarriage.estimation.criteria.criterion import Criterion, Loss, Outputs
from jaxmarriage.estimation.criteria.free import free_parameters, place
from jaxmarriage.estimation.matrices import Matrix, Vector

ERRORS = ("hessian", "sandwich", "clustered")


class Deviance(Outputs):
    """Minus twice the log-likelihood, whose differences are on the chi-squared scale."""

    data: PyTree
    counts: Float[Array, " row"]

    def rows(self, x: Float[Array, " free"]) -> Float[Array, " row"]:
        return place(self.model, self.slots, x).log_likelihood(self.data)

    def __call__(self, x: Float[Array, " free"], guess: PyTree) -> tuple[Float[Array, " 1"], None]:
        model = place(self.model, self.slots, x)
        total = self.counts @ jnp.where(self.counts > 0, model.log_likelihood(self.data), 0.0)
        return spoil(-2 * total[None], is_valid(model), x), None

    def start(self, guess: PyTree = None) -> None:
        return None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Likelihood(Criterion):
    """A maximum-likelihood problem. Its `objective` is minus twice the log-likelihood.

    Args:
        model: A model with `log_likelihood(data)`, at the starting values.
        sample: A `Sample`, or whatever the model's `sample` method takes, such as a panel.
        free: As for `Problem`.
        errors: "hessian", "sandwich" or "clustered". By default they are clustered if the sample
            has clusters, a sandwich if its weights differ, and else from the Hessian.
    """

    outputs: Deviance  # pyright: ignore[reportIncompatibleVariableOverride]
    errors: str
    index: Int[np.ndarray, " person"]
    weights: Float[np.ndarray, " person"]
    clusters: Int[np.ndarray, " person"] | None

    def __init__(
        self, model: Model, sample: Any, free: Any = None, errors: str | None = None
    ) -> None:
        require_float64()
        sample = sample if isinstance(sample, Sample) else model.sample(sample)
        model, chosen = free_parameters(model, free)
        shape = shapes(_log_likelihood, model, sample.data).shape
        if len(shape) != 1:
            raise InputError(
                f"log_likelihood returned shape {shape}. Return one "
                "value for each row, not their sum."
            )
        index = np.arange(shape[0]) if sample.index is None else np.asarray(sample.index)
        weights = (
            np.ones(len(index)) if sample.weights is None else np.asarray(sample.weights, float)
        )
        clusters = None if sample.clusters is None else np.asarray(sample.clusters)
        _check(shape[0], index, weights, clusters)
        if errors is None:
            plain = "hessian" if np.ptp(weights) == 0 else "sandwich"
            errors = plain if clusters is None else "clustered"
        if errors not in ERRORS:
            raise InputError(f"errors = {errors!r} is unknown. {suggest(errors, ERRORS)}")
        if clusters is not None:
            clusters = np.unique(clusters, return_inverse=True)[1]
        if errors == "clustered" and (clusters is None or clusters.max() < 1):
            raise InputError('errors = "clustered" needs a sample with at least two clusters.')
        weights = weights / weights[weights > 0].mean()
        counts = jnp.asarray(np.bincount(index, weights, minlength=shape[0]))
        outputs = Deviance(model, chosen.slots, sample.data, counts)
        vars(self).update(outputs=outputs, loss=Loss(), free=chosen, errors=errors)
        vars(self).update(index=index, weights=weights, clusters=clusters)

    def scores(self, x: Vector, memory_budget: float = differentiation.MEMORY_BUDGET) -> Matrix:
        """The gradient of each distinct row's log-likelihood; zero for rows with no weight."""
        scores = np.asarray(
            compiled_on_devices(_scores, self.outputs, self._vector(x), memory_budget)
        )
        return np.where(np.asarray(self.outputs.counts)[:, None] > 0, scores, 0.0)

    def information_root(self, scores: Matrix) -> Matrix:
        """`A` with `AᵀA` the outer product of the scores. Its rank is exact at any point."""
        weighted = np.sqrt(np.asarray(self.outputs.counts))[:, None] * scores
        return np.asarray(np.linalg.qr(weighted, mode="r"))

    def score_covariance(self, scores: Matrix) -> Matrix:
        """The covariance of the total score, by person or by cluster."""
        import scipy.sparse

        if self.errors != "clustered" or self.clusters is None:
            squares = np.bincount(self.index, self.weights**2, minlength=len(scores))
            return scores.T @ (squares[:, None] * scores)
        count = int(self.clusters.max()) + 1
        members = scipy.sparse.csr_array(
            (self.weights, (self.clusters, self.index)), shape=(count, len(scores))
        )
        return scores.T @ ((members.T @ members) @ scores) * count / (count - 1)

    def __repr__(self) -> str:
        return (
            f"Likelihood({type(self.model).__name__}, {len(self.index)} "
            f"people, free={list(self.names)})"
        )


def _log_likelihood(model: Model, data: PyTree) -> Array:
    return model.log_likelihood(data)


def _scores(outputs: Deviance, x: Array, memory_budget: float) -> Array:
    return differentiation.jacobian(outputs.rows, x, memory_budget, "forward")


def _check(rows: int, index: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None) -> None:
    if (
        index.ndim != 1
        or not index.size
        or index.dtype.kind not in "iu"
        or index.min() < 0
        or index.max() >= rows
    ):
        raise DataError(f"The sample's index must give each person a row from 0 to {rows - 1}.")
    for name, column in (("weights", weights), ("clusters", clusters)):
        if column is not None and column.shape != index.shape:
            raise DataError(
                f"The sample has {len(index)} people but {column.size} {name}. Give one each."
            )
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise DataError(f"The weight of person {i} is {weights[i]}. Give a weight of 0 or more.")
    if not weights.any():
        raise DataError("Every weight in the sample is 0. Give some people a positive weight.")
