"""Traced programs on disk, which spare a new process the tracing that JAX's own cache does not."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.export
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array, PyTree

from jaxmarriage.core import storage
from jaxmarriage.core.fingerprints import Foreign, fingerprint, outline

_AFRESH = jax.make_user_context(None)
"""Hides JAX's traces in memory, which may date from before a script replaced a function."""


@dataclasses.dataclass(eq=False)
class KeptTraces:
    """A folder with one file for each program, named by its fingerprint.

    Attributes:
        folder: Where the files are.
        reused: How many programs this process read instead of tracing.
        traced: How many it traced.
    """

    folder: Path
    reused: int = 0
    traced: int = 0

    def __call__(self, program: Callable[[list], PyTree], static: Any, arrays: list) -> PyTree:
        """Inside a trace that is never differentiated, `program(arrays)` or its kept equal.

        Args:
            program: What to trace if nothing is kept.
            static: Everything that determines the program, but for the arrays' types.
            arrays: Traced arrays, with None in the places of static leaves.
        """
        given, places = jax.tree.flatten(arrays)
        kinds = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, given)]
        try:
            key = fingerprint(static, places, kinds)
        except (Foreign, OSError):
            self.traced += 1
            return program(arrays)
        path = self.folder / f"{key}.trace"
        kept = _read(path, key)
        self.reused += kept is not None
        if kept is None:
            self.traced += 1
            with _AFRESH(key):
                results = program(arrays)
                structure = jax.tree.structure(results)
                _write(path, key, lambda *x: program(places.unflatten(x)), given, structure)
            # Running what was written gives JAX's cache the program that later processes ask for.
            kept = _read(path, key)
            if kept is None:
                return results
        exported, structure = kept
        return structure.unflatten(_replay.bind(*given, exported=exported))


def _write(
    path: Path, key: str, program: Callable[..., PyTree], given: list[Array], structure: Any
) -> None:
    """Keep the program if it can be exported, and its results rebuilt. Failure only costs time."""
    with contextlib.suppress(Exception):
        kinds = [
            jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type)
            for x in map(jax.typeof, given)
        ]
        exported = jax.export.export(jax.jit(lambda *x: jax.tree.leaves(program(*x))))(*kinds)
        # Each result stands in its place as its weak type, which the export does not record.
        results = structure.unflatten([kind.weak_type for kind in exported.out_avals])
        content = {
            "key": key,
            "results": results,
            "structure": outline(structure),
            "program": np.asarray(exported.serialize()),
        }
        if exported.nr_devices == 1:
            storage.save(content, path)


def _read(path: Path, key: str) -> tuple[jax.export.Exported, Any] | None:
    """The program and the structure of its results; None if the file is absent or damaged."""
    try:
        content = storage.load(path)
        weak, structure = jax.tree.flatten(content["results"])
        if (content["key"], content["structure"]) != (key, outline(structure)):
            return None
        exported = jax.export.deserialize(bytearray(content["program"]))
        kinds = [x.update(weak_type=w) for x, w in zip(exported.out_avals, weak, strict=True)]
    except Exception:
        return None
    return dataclasses.replace(exported, out_avals=tuple(kinds)), structure


# `Exported.call` alone would commit its results to their device. Unlike a traced program's, they
# could then not meet arrays on other devices, and a warm start from them would compile again.
_replay = Primitive("kept_trace")
_replay.multiple_results = True
_replay.def_abstract_eval(lambda *_, exported: exported.out_avals)
mlir.register_lowering(_replay, mlir.lower_fun(lambda *x, exported: exported.call(*x)))
