import re

import jax


def assert_lowers_for_cuda(function, *arguments):
    """The function has CUDA lowering rules, and calls neither the host nor a CPU library."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    targets = set(re.findall(r"custom_call @([\w.]+)", text))
    assert not [name for name in targets if "callback" in name or "lapack" in name]
