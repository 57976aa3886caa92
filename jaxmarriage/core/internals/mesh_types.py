"""Dropping the mesh from the type of a traced array, for which JAX has no public function."""

from typing import TypeVar

import jax
import jax.core
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")


def without_mesh(tree: T) -> T:
    """Drop the mesh from traced arrays' types, which changes neither their values nor places.

    `shard_map` fails in `zeros_like` and in reverse mode if it closes over a type with a mesh.
    """
    return jax.tree.map(lambda x: _retype.bind(x) if isinstance(x, jax.core.Tracer) else x, tree)


_retype = Primitive("without_mesh")
_retype.def_impl(lambda x: x)
_retype.def_abstract_eval(lambda x: jax.core.ShapedArray(x.shape, x.dtype, x.weak_type))
ad.deflinear2(_retype, lambda cotangent, _: [_retype.bind(cotangent)])
batching.defvectorized(_retype)
mlir.register_lowering(_retype, lambda _, x: [x])
