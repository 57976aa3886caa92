"""Covariance and weight matrices: matching by name, checking, and inverting by rank."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.devices.memory import host_bytes
from jaxmarriage.core.model.names import split_name

Matrix = Float[np.ndarray, "row column"]
Vector = Float[np.ndarray, " row"]

_RANK_TOLERANCE = 1e-10
"""Eigenvalues of a correlation matrix below this share of the largest count as zero."""

_ROUNDING = 1e-6
"""Asymmetry or negative eigenvalues this small, on the correlation scale, come from printing."""


def require_room(count: int) -> None:
    """Refuse more targets than memory can hold the matrices of."""
    needed = 10 * 8 * count**2
    if needed > 2**26 and needed > (have := host_bytes()):
        raise InputError(
            f"{count:,} targets need about {needed / 2**30:,.1f} GiB for their covariance and "
            f"weights, and this job has {have / 2**30:,.1f}. Pool cells, or keep at most "
            f"{int((have / 80) ** 0.5):,}."
        )


def same_name(name: str) -> tuple[str, frozenset[tuple[Any, ...]]]:
    """A key that is equal for two spellings of one cell, whatever the order of their axes."""
    base, selectors = split_name(str(name))
    return base, frozenset((axis or i, label) for i, (axis, label) in enumerate(selectors))


def named_matrix(matrix: Any, names: Sequence[str], what: str) -> Matrix:
    """A square array in the order of `names`: a DataFrame by its labels, others as they stand."""
    if hasattr(matrix, "columns"):
        sides = []
        for labels in (matrix.index, matrix.columns):
            known = {same_name(label): i for i, label in enumerate(labels)}
            if len(known) < len(labels):
                raise InputError(f"The {what} repeats a name. Give each row and column once.")
            for name in [name for name in names if same_name(name) not in known]:
                hint = suggest(name, map(str, labels))
                raise InputError(f"The {what} has no row and column named {name!r}. {hint}")
            sides.append([known[same_name(name)] for name in names])
        matrix = matrix.to_numpy()[np.ix_(*sides)]
    try:
        array = np.array(matrix, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be a square matrix of numbers.") from None
    if array.shape != (len(names), len(names)):
        raise InputError(
            f"The {what} has shape {array.shape}. Give a {len(names)}×{len(names)} matrix, with a "
            "row and column for each name."
        )
    return array


def checked_symmetric(matrix: Matrix, names: Sequence[str], what: str) -> Matrix:
    """The matrix made exactly symmetric, or an error unless it is positive semi-definite."""
    for i, j in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(
            f"The {what} of {names[i]} and {names[j]} is {matrix[i, j]}. Give a number."
        )
    for i in np.flatnonzero(np.diag(matrix) < 0)[:1]:
        raise InputError(
            f"The {what} is not positive semi-definite: its diagonal at {names[i]} is "
            f"{matrix[i, i]:g}. A variance or weight cannot be negative."
        )
    correlation, _ = _correlation(matrix)
    for i, j in np.argwhere(np.abs(correlation - correlation.T) > _ROUNDING)[:1]:
        raise InputError(
            f"The {what} is not symmetric: {names[i]} with {names[j]} is {matrix[i, j]:g}, but "
            f"{matrix[j, i]:g} the other way. Give both the same value."
        )
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * values[-1]:
        culprits = [names[int(i)] for i in np.argsort(-np.abs(vectors[:, 0]))[:2]]
        raise InputError(
            f"The {what} is not positive semi-definite: scaled to a unit diagonal it has the "
            f"eigenvalue {values[0]:.3g}, mostly in {' and '.join(culprits)}. Check their entries, "
            "and give them with more digits if they were rounded."
        )
    return (matrix + matrix.T) / 2


def without_rounding(covariance: Matrix) -> Matrix:
    """A covariance with those eigenvalues set to zero that its printed digits cannot tell from it.

    Shares that sum to one have such an eigenvalue, and its inverse would weigh only rounding.
    """
    if covariance.ndim != 2 or not np.isfinite(covariance).all() or np.diag(covariance).min() < 0:
        return covariance
    error = _printing_error(covariance)
    if error is None or np.abs(covariance - covariance.T).max() > 2 * error.max():
        return covariance
    correlation, scale = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    reach = np.sum(np.abs(vectors) * (error / np.outer(scale, scale) @ np.abs(vectors)), axis=0)
    noise = np.abs(values) <= np.minimum(reach, 5e-3)
    harmless = (values <= max(_RANK_TOLERANCE * values[-1], -10 * values[0])) & (
        values >= -_ROUNDING * values[-1]
    )
    if not (noise & ~harmless).any():
        return covariance
    return (vectors * np.where(noise, 0.0, values)) @ vectors.T * np.outer(scale, scale)


def _printing_error(matrix: Matrix) -> Matrix | None:
    """Half a unit in each entry's last digit; None if they are unrounded, or too plain to tell."""
    sample = np.unique(np.abs(matrix[:: 1 + len(matrix) // 30]))
    sample = sample[sample > 0][:: 1 + len(sample) // 500]
    texts = [f"{x:.13e}".split("e") for x in sample]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in texts])
    digits = np.where(sample.astype(np.float32) == sample, np.minimum(digits, 7), digits)
    if not digits.size or not 3 <= digits.max() <= 12 or np.sum(digits >= digits.max() - 1) < 3:
        return None
    last = min(int(power) - count + 1 for (_, power), count in zip(texts, digits, strict=True))
    powers = np.floor(np.log10(np.where(matrix != 0, np.abs(matrix), 1e-300)))
    return 0.5 * 10.0 ** np.maximum(powers - digits.max() + 1, last) * (matrix != 0)


def root(matrix: Matrix, inverse: bool = False) -> Matrix:
    """`R` with `RᵀR` equal to the matrix, or to a generalised inverse; one row for each rank.

    The rank is judged on the correlation scale, so that it does not depend on units.
    """
    diagonal, power = np.diag(matrix), -1 if inverse else 1
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return np.eye(len(matrix))[diagonal > 0] * diagonal[diagonal > 0, None] ** (power / 2)
    correlation, scale = _correlation(matrix)
    values, vectors = np.linalg.eigh(correlation)
    # A negative eigenvalue measures the rounding, so positive ones of its size are zero too.
    kept = values > max(_RANK_TOLERANCE * values[-1], -10 * values[0])
    return (vectors[:, kept] * values[kept] ** (power / 2)).T * scale**power


def _correlation(matrix: Matrix) -> tuple[Matrix, Vector]:
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale = np.where(scale > 0, scale, 1.0)
    return matrix / np.outer(scale, scale), scale
