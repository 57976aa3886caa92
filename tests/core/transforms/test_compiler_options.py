import jax
import jax.numpy as jnp
import pytest

import jaxmarriage as jm
from jaxmarriage.core import compiled
from jaxmarriage.core.transforms import tracing


def test_compiler_options_yield_to_the_flags_and_to_other_versions(monkeypatch):
    known = {"xla_cpu_enable_fast_min_max": False}
    monkeypatch.setattr(tracing, "CPU_OPTIONS", {"quick": {**known, "xla_cpu_since_removed": True}})
    jnp.zeros(1)  # XLA reads its flags once, as it starts.
    monkeypatch.setenv("XLA_FLAGS", "")
    assert tracing._compiler_options.__wrapped__("quick") == known
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_min_max=true")
    assert tracing._compiler_options.__wrapped__("quick") == {}


def test_only_calls_on_long_running_models_have_options_of_their_own(monkeypatch):
    class Quick(jm.Model):
        rate: jax.Array = jm.parameter(1.0)

    class Long(Quick):
        _kernels = "many"

    def rate(wrapped):
        return wrapped["model"].rate

    options = tracing.CPU_OPTIONS | {"quick": {"xla_cpu_unheard_of": True}}
    monkeypatch.setattr(tracing, "_compiler_options", options.get)
    monkeypatch.setattr(tracing, "_PROGRAMS", {})
    assert compiled(rate, {"model": Long()}) == 1
    with pytest.raises(RuntimeError, match="xla_cpu_unheard_of"):
        compiled(rate, {"model": Quick()})
    assert {jm.StateEconomy._kernels, jm.SearchMatching._kernels} <= set(tracing.CPU_OPTIONS)
