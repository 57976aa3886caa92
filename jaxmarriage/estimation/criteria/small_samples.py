"""Allowing for a covariance of the targets that was itself estimated, as from a few clusters.

With ν degrees of freedom, q spare moments and optimal weights, Hwang, *Simple and Trustworthy
Cluster-Robust GMM Inference*, shows that J (ν − q + 1)/(νq) is F(q, ν − q + 1), and that estimates
are t(ν − q) once their variance is multiplied by (ν + J)/(ν − q). Where the targets come from
several samples, ν is that of the Wishart distribution with the same total variance.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, Vector, root

_SAFE_LOAD = 0.25
"""With more moments than this for each degree of freedom, the default weights are diagonal."""


def _noise(targets: Targets) -> Matrix | None:
    """For each pair of moments that share a sample, one over its degrees of freedom."""
    freedom = targets.degrees_of_freedom
    if freedom is None or targets.covariance is None or not targets.has_covariance:
        return None
    noise = (targets.covariance != 0) / np.maximum.outer(freedom, freedom)
    return noise if noise.any() else None


def is_crowded(targets: Targets) -> bool:
    """Whether the covariance is too noisy for its inverse to be the default weights."""
    noise = _noise(targets)
    return noise is not None and noise.sum(axis=1).max() > _SAFE_LOAD


class SmallSample(NamedTuple):
    """What the noise in the targets' covariance does to a fit.

    Attributes:
        noise: See `_noise`.
        freedom: ν.
        spare: q.
        inverted: Whether the weights are the covariance's inverse.
        testable: Whether the covariance can be inverted at all, with degrees of freedom to spare.
    """

    noise: Matrix
    freedom: float
    spare: int
    inverted: bool
    testable: bool

    @classmethod
    def of(
        cls, targets: Targets, weight_root: Matrix, kind: str, rank: int
    ) -> "SmallSample | None":
        """None if the covariance counts as known. `rank` parameters are identified."""
        if (noise := _noise(targets)) is None or targets.covariance is None:
            return None
        count, seen = np.count_nonzero(np.diag(targets.covariance)), len(root(targets.covariance))
        freedom, spare = count * (count + 1) / (noise.sum() + np.trace(noise)), max(seen - rank, 0)
        load = noise.sum(axis=1).max() / count
        # A rank that the clusters limit says nothing of the directions that they miss.
        testable = load * (spare + 1) < 1 + 1e-9 and (seen == count or load * (seen + 0.5) < 1)
        product = weight_root @ targets.covariance @ weight_root.T
        inverted = kind.startswith(("optimal", "two-step")) or bool(
            len(product) == seen and np.allclose(product / product[0, 0], np.eye(seen), atol=1e-6)
        )
        return cls(noise, freedom, spare, inverted, bool(testable or not spare))

    def inflation(self, kind: str, distance: float) -> float:
        """The factor on the estimates' variance, given J. Estimated weights add noise."""
        if self.inverted:
            return (self.freedom + distance) / (self.freedom - self.spare) if self.spare else 1.0
        count = len(self.noise)
        own = 2 * np.trace(self.noise) * self.spare / (count * (count + 1))
        return (1 + own) ** 2 if kind.startswith("diagonal") else 1.0

    def freedom_of(self, loadings: Matrix, covariance: Matrix) -> Vector:
        """Satterthwaite's degrees of freedom for each row of loadings on the moments."""
        parts = loadings * (loadings @ covariance)
        spread = np.sum(parts @ self.noise * parts, axis=1)
        found = np.full(len(parts), math.inf)
        np.divide(parts.sum(axis=1) ** 2, spread, out=found, where=spread > 0)
        found = np.maximum(found, 1 / self.noise.max())
        return np.maximum(found * max(1 - self.inverted * self.spare / self.freedom, 1e-9), 1)
