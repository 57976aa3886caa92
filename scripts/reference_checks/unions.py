"""The economy of `examples/unions.py`: one cohort's moments, reforms and derivatives."""

import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from discovery import example

from reference_checks import Case, Comparison, Reference


def matches(reference: Reference) -> bool:
    """Whether the cases are cohorts of this economy."""
    entries = reference.get("cases")
    first = entries[0] if isinstance(entries, list) and entries else {}
    parameters = first.get("parameters", {}) if isinstance(first, dict) else {}
    return "fertile_periods" in parameters and "economy" not in first


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each entry."""
    for position, entry in enumerate(reference["cases"]):
        yield Case(entry.get("name", f"case {position}"), functools.partial(_compare, entry))


def _compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    model = example("unions").Unions(**entry["parameters"])
    if reform := entry.get("reform"):
        model = model.reform(
            reform["changes"], age=reform["period"], known_from=reform["known_from"]
        )
    found = model.moments()
    slopes = [name[2:].split("/d_") for name in entry["expected"] if "/d_" in name]
    if slopes:
        free = tuple(dict.fromkeys(name for _, name in slopes))
        jacobian = _jacobian(model, free)
        found |= {f"d_{x}/d_{y}": jacobian[x][..., free.index(y)] for x, y in slopes}
    for name, expected in entry["expected"].items():
        yield Comparison(name, found[name], expected, absolute=entry["tolerance"][name])


@functools.partial(jax.jit, static_argnums=1)
def _jacobian(model: Any, free: tuple[str, ...]) -> dict[str, jax.Array]:
    def moments(values: jax.Array) -> dict[str, jax.Array]:
        return model.replace(dict(zip(free, values, strict=True))).moments()

    return jax.jacfwd(moments)(jnp.stack([getattr(model, name) for name in free]))
