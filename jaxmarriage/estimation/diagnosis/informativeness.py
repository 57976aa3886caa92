"""How much each moment contributes to each estimate's precision.

The measures are E2 to E6 of Honoré, Jørgensen and de Paula, *The Informativeness of Estimation
Moments*. G is the moments' Jacobian, S their covariance, W the weights and V the sandwich.
"""

import numpy as np

from jaxmarriage.estimation.criteria.inference import Geometry
from jaxmarriage.estimation.matrices import Matrix, Vector, root

MEASURES = ("noise_fundamental", "noise", "removal", "removal_fundamental", "weighting")


def informativeness(
    measure: str,
    jacobian: Matrix,
    covariance: Matrix,
    weight_root: Matrix,
    scale: Vector,
    held: np.ndarray,
) -> Matrix:
    """One measure by parameter and moment; infinite where a removal loses identification."""
    if measure.endswith("fundamental"):
        weight_root = root(covariance, inverse=True)

    def sandwich(factor: Matrix) -> tuple[Matrix, Vector]:
        geometry = Geometry.of(factor @ jacobian, scale, held)
        response = geometry.response(factor, jacobian)
        variance = np.sum(response @ covariance * response, axis=1)
        lost = geometry.unidentified(np.eye(len(scale)))
        return response, np.where(held, np.nan, np.where(lost, np.inf, variance))

    response, variance = sandwich(weight_root)
    variance = np.where(np.isfinite(variance), variance, np.nan)[:, None]
    if measure.startswith("noise"):
        return response**2 * np.diag(covariance) / variance
    if measure == "weighting":
        # dV/dWₖₖ = 2 (GᵀWG)⁻¹ Gₖ [(I − GL) S Lᵀ]ₖ on the diagonal, where L is the response.
        factor = weight_root @ jacobian
        inverse = Geometry.of(factor, scale, held).inverse(factor.T @ factor)
        spread = covariance @ response.T
        leftover = spread - jacobian @ response @ spread
        lever = np.nan if inverse is None else inverse @ jacobian.T
        return 2 * lever * leftover.T * np.sum(weight_root**2, axis=0) / variance
    without = [
        sandwich(_dropped(weight_root, k, measure == "removal_fundamental"))[1]
        for k in range(len(covariance))
    ]
    return np.column_stack(without) / variance - 1


def _dropped(factor: Matrix, k: int, reoptimised: bool) -> Matrix:
    """The weights' root without moment k; projecting it out leaves the others' optimal weights."""
    column = factor[:, k]
    if reoptimised and column.any():
        factor = factor - np.outer(column, column @ factor) / (column @ column)
    return factor * (np.arange(factor.shape[1]) != k)
