"""`LimitedCommitment` under mutual consent, with or without a settlement, and a surprise reform."""

import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference
from reference_checks.limited_commitment import changes_for


def matches(reference: Reference) -> bool:
    """Whether the cases say if there is a settlement."""
    entries = reference.get("cases")
    first = entries[0] if isinstance(entries, list) and entries else {}
    return isinstance(first, dict) and "settlement" in first


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each entry, solved on the default grids."""
    for position, entry in enumerate(reference["cases"]):
        yield Case(entry.get("name", f"case {position}"), functools.partial(_compare, entry))


def _compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    start = {f"start_{name}": x for name, x in entry["start"].items()}
    model = jm.LimitedCommitment(unilateral=0.0, settlement=entry["settlement"])
    model = model.replace(changes_for(entry["parameters"]) | start)
    if reform := entry.get("reform"):
        model = model.reform(age=reform["period"], unilateral=1.0, asset_split=reform["kappa_w"])
    moments = model.moments()
    singles = 1 - moments["married"]
    found = moments | {
        "share_in_couple": moments["married"],
        "couples_savings": moments["mean_savings"],
        "single_womens_savings": jnp.where(singles > 1e-12, moments["single_savings"] / singles, 0),
    }
    for name, expected in entry["expected"].items():
        yield Comparison(name, found[name], expected, absolute=entry["tolerance"][name])
