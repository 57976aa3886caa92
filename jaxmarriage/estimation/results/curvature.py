"""The eigenvectors of an objective's Hessian, and its weak directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxmarriage.estimation.matrices import Matrix, Vector

WEAK_RATIO = 1e-3
"""Shi's rule (Appendix F2): an eigenvalue below this share of the largest is weak."""


@dataclass(frozen=True, eq=False)
class Direction:
    """A combination of parameters along which the objective hardly changes.

    Attributes:
        ratio: Its eigenvalue over the largest.
        flat: Whether the fit does not change at all, to first order.
        loadings: The unit eigenvector's large entries, by name.
        changes: The same move in the parameters' own units, with the leading one set to 1.
    """

    ratio: float
    flat: bool
    loadings: dict[str, float]
    changes: dict[str, float]

    @classmethod
    def of(
        cls, names: Sequence[str], vector: Vector, lengths: Vector, ratio: float, flat: bool
    ) -> "Direction":
        order = np.argsort(-np.abs(vector).round(9), kind="stable")
        vector = vector * np.sign(vector[order[0]])
        large = [
            int(i) for i in order if abs(vector[i]) >= (1e-3 if flat else 0.15) * vector[order[0]]
        ]
        move = vector / lengths / (vector / lengths)[order[0]]
        return cls(
            ratio,
            flat,
            {names[i]: float(vector[i]) for i in large},
            {names[i]: float(move[i]) for i in large},
        )

    def __str__(self) -> str:
        (leader, _), *others = self.changes.items()
        effect = "does not change the fit" if self.flat else "barely changes the fit"
        size = "" if self.flat else f" (curvature {self.ratio:.1e} of the largest)"
        if not others:
            return f"{leader} alone {effect}{size}."
        moves = [
            f"{'raising' if x > 0 else 'lowering'} {name} by {abs(x):.3g}" for name, x in others[:5]
        ]
        if len(others) > 5:
            moves.append(f"moving {len(others) - 5} more")
        joined = " and ".join(filter(None, [", ".join(moves[:-1]), moves[-1]]))
        return (
            f"Raising {leader} by 1 while {joined}, or any small multiple of that, {effect}{size}."
        )


def weak_part(hessian: Matrix, ratio: float = WEAK_RATIO) -> tuple[Vector, Matrix]:
    """The weak eigenvalues as shares of the largest, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(hessian)
    shares = values / (np.max(np.abs(values), initial=0) or 1.0)
    return shares[shares < ratio], vectors[:, shares < ratio]


def weak_moves(
    hessian: Matrix, lengths: Vector, sizes: Vector, draws: int, damping: float, seed: int
) -> Matrix:
    """Draws of γ Σ αᵢ qᵢ / √|λᵢ| over the weak directions (Shi, Appendix F2).

    The directions are those of the parameters multiplied by `lengths`, which are 1 in the paper.
    An exactly flat direction would have an infinite spread, so no direction's standard deviation
    exceeds the `sizes` of the parameters that it moves.
    """
    hessian = hessian / np.outer(lengths, lengths)
    shares, vectors = weak_part(hessian)
    # Projected, so that the draws do not depend on the signs that the eigenvectors happen to have.
    shocks = np.random.default_rng(seed).standard_normal((draws, len(sizes))) @ vectors
    vectors = vectors / lengths[:, None]
    values = np.abs(shares) * np.linalg.norm(hessian, 2)
    ceiling = 1 / np.max(np.abs(vectors) / sizes[:, None], axis=0, initial=0)
    spread = np.minimum(damping / np.sqrt(np.maximum(values, 1e-300)), ceiling)
    return (shocks * spread) @ vectors.T


def sparse_basis(vectors: Matrix) -> Matrix:
    """Unit columns with the same span, each free of the others' leading parameters."""
    import scipy.linalg

    leaders = scipy.linalg.qr(vectors.T, pivoting=True)[-1][: vectors.shape[1]]
    basis = vectors @ np.linalg.inv(vectors[leaders])
    return basis / np.linalg.norm(basis, axis=0)
