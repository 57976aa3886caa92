"""Fixed effects beside clusters, by the conventions of Bergé's `fixest`, and too few clusters."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxmarriage.core import InputError, ModelWarning, is_traced, listing
from jaxmarriage.estimation.regressions.least_squares import LeastSquares
from jaxmarriage.estimation.regressions.resampling import Rows, under_design
from jaxmarriage.estimation.surveys.design import Design

Flags = Bool[np.ndarray, " row"]


def singletons(effects: Sequence[Int[np.ndarray, " row"]], used: Flags) -> Flags:
    """Rows that are alone in some fixed effect, or become so once those are left out."""
    kept, codes = used.copy(), [np.maximum(x, 0) for x in effects]
    while (alone := kept & np.any([np.bincount(x, kept)[x] == 1 for x in codes], axis=0)).any():
        kept &= ~alone
    return used & ~kept


def singletons_note(alone: Flags) -> list[str]:
    """Say how many there are, if any."""
    return [f"{alone.sum():,} rows that are alone in a fixed effect are left out."] * bool(
        alone.any()
    )


def nested_levels(effect: Any, ways: Sequence[Any], used: Any) -> Int[Array, ""]:
    """An effect's levels less one, if each lies within one cluster of some way; otherwise zero."""
    rows = len(effect)
    level = jnp.where(used, effect, rows)  # Those beyond the last segment are dropped.
    ends = [
        (jax.ops.segment_min(x, level, rows), jax.ops.segment_max(x, level, rows)) for x in ways
    ]
    nested = jnp.array([(low >= high).all() for low, high in ends]).any()
    return nested * ((ends[0][0] <= ends[0][1]).sum() - 1)


def two_way(fit: LeastSquares, rows: Rows, ways: Sequence[Any], nested: ArrayLike) -> LeastSquares:
    """The fit with errors clustered two ways. The fewer clusters set the degrees of freedom."""
    if len(ways) > 2 or is_traced((rows, ways)):
        raise InputError("clusters takes one column or, for data that are not traced, two.")
    used = np.asarray(rows.weights) > 0
    # Unused rows join a cluster that counts anyway.
    codes = (np.unique(np.where(used, x, x[used.argmax()]), return_inverse=True)[1] for x in ways)
    counted = max(int(fit.rank - nested), min(int(fit.rank), int(fit.identified.sum()) + 1))
    factor = (used.sum() - 1) / max(used.sum() - counted, 1)
    return under_design(fit, rows, Design(np.asarray(rows.weights), tuple(codes)), factor)


def cluster_notes(fit: LeastSquares, names: Sequence[str], remedy: str) -> list[str]:
    """Name coefficients that rest on few clusters. With a `remedy`, warn of the worst."""
    if fit.effective_clusters is None or is_traced(fit):
        return []
    counts, labels, notes = np.asarray(fit.effective_clusters), np.array(names), []
    known = np.isfinite(fit.coefficients)
    lost = known & np.isnan(fit.standard_errors)
    advice = f" For a p-value, pass {remedy}." if remedy else ""
    if lost.any():
        notes.append(
            f"One or two clusters determine {listing(labels[lost])}, so a clustered error would be "
            f"far too small, and there is none.{advice}"
        )
        if remedy:
            warnings.warn(notes[0], ModelWarning, stacklevel=3)
    if (few := known & ~lost & (counts < min(10, int(fit.degrees_of_freedom) / 2))).any():
        notes.append(
            f"In effect as few as {counts[few].min():.1f} clusters determine "
            f"{listing(labels[few])}, so the error may be too small.{advice}"
        )
    return notes
