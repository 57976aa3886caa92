import re

import jax

_HOST = re.compile(
    r"custom_call @\S*(?:callback|lapack)\S*|stablehlo\.(?:infeed|outfeed|send|recv)"
)


def assert_lowers_for_cuda(function, *arguments):
    """The function has CUDA lowering rules, and calls neither the host nor a CPU library."""
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert not set(_HOST.findall(exported.mlir_module()))
    return exported
