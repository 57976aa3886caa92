"""The weight matrix of the method of moments, held as its square root."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmarriage.core import InputError, listing, suggest
from jaxmarriage.estimation.criteria.small_samples import is_crowded
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, checked_symmetric, named_matrix, root

KINDS = ("identity", "diagonal", "optimal", "relative")


def weight_root(
    weights: Any, targets: Targets, group_weights: Mapping[str, float] | None
) -> tuple[Matrix, str]:
    """`R` with `W = RᵀR`, which turns moment gaps into residuals, and the weights' name."""
    if weights is None:
        usual = "diagonal" if is_crowded(targets) else "optimal"
        weights = usual if targets.has_covariance else "identity"
    if isinstance(weights, str):
        factor, kind = _named(weights, targets), weights
    else:
        matrix = named_matrix(weights, targets.names, "weight matrix")
        factor, kind = root(checked_symmetric(matrix, targets.names, "weight matrix")), "matrix"
    if not group_weights:
        return factor, kind
    emphasis = np.ones(len(targets))
    for name, weight in group_weights.items():
        if not 0 <= weight < np.inf:
            raise InputError(f"The group weight of {name} is {weight}. Give a number of 0 or more.")
        emphasis[targets.matching(name)] *= np.sqrt(weight)
    return root((factor * emphasis).T @ (factor * emphasis)), f"{kind} by group"


def _named(kind: str, targets: Targets) -> Matrix:
    names = np.array(targets.names)
    if kind not in KINDS:
        raise InputError(f"weights = {kind!r} is unknown. {suggest(kind, (*KINDS, 'two-step'))}")
    if kind == "identity":
        return np.eye(len(targets))
    if kind == "relative":
        if np.any(targets.values == 0):
            raise InputError(
                "Relative weights divide by the targets, and "
                f"{listing(names[targets.values == 0])} "
                "is 0. Drop it, or choose other weights."
            )
        return np.diag(1 / np.abs(targets.values))
    if targets.covariance is None or not targets.has_covariance:
        raise InputError(
            f"weights = {kind!r} needs sampling errors, and there is none for "
            f"{listing(names[np.isnan(targets.standard_errors)])}. Give standard_errors or a "
            'covariance, or use "identity" or "relative".'
        )
    covariance = targets.covariance if kind == "optimal" else np.diag(np.diag(targets.covariance))
    return root(covariance, inverse=True)
