"""A GPU that is absent, or that should be hidden."""

import logging
import os
import warnings

import jax
import pytest

import jaxmarriage as jm
from jaxmarriage.core.devices import platforms


@pytest.fixture
def start(monkeypatch):
    """Start as if for the first time, with `backend` in the place of JAX's own start."""

    def start(environment, backend=lambda: "cpu"):
        chosen = environment.get("JAX_PLATFORMS", "")
        with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            patch.setattr(os, "environ", environment)
            patch.setattr(jax, "default_backend", backend)
            patch.setattr(platforms, "chosen_platforms", lambda: chosen)
            patch.setattr(platforms, "startup_failures", platforms.startup_failures.__wrapped__)
            platforms.start_devices.__wrapped__()
        return " ".join(str(warning.message) for warning in caught)

    return start


@pytest.mark.parametrize(
    ("name", "value"),
    [("SLURM_JOB_GPUS", "0"), ("CUDA_VISIBLE_DEVICES", "0,1"), ("JAX_PLATFORMS", "cuda,cpu")],
)
def test_the_cpu_never_stands_in_for_a_gpu_silently(start, name, value):
    assert f"runs on the CPU ({name} = '{value}')" in start({name: value})
    assert not start({name: value}, lambda: "gpu")


@pytest.mark.parametrize("choice", [{"JAX_PLATFORMS": "cpu"}, {"CUDA_VISIBLE_DEVICES": ""}])
def test_a_choice_of_the_cpu_is_not_questioned(start, choice):
    assert not start({"SLURM_JOB_GPUS": "0"} | choice)
    assert not start({})


def test_a_plugins_stack_trace_becomes_one_line(start, caplog):
    def backend():
        if not logged:
            logged.append(RuntimeError("cuInit(0) failed\nmore"))
            logging.getLogger(jax.devices.__module__).error("plugin", exc_info=logged[0])
        return "cpu"

    logged = []
    assert "(cuInit(0) failed). Run pip install" in start({}, backend)
    assert not caplog.records


@pytest.mark.parametrize(("chosen", "remedy"), [("cuda", "jax.cuda13"), ("cpus", "unset it")])
def test_a_platform_that_does_not_start_is_bad_input(start, chosen, remedy):
    def backend():
        raise RuntimeError("Unable to initialize backend")

    with pytest.raises(jm.InputError, match=f"JAX_PLATFORMS = '{chosen}'.*Unable.*{remedy}"):
        start({"JAX_PLATFORMS": chosen}, backend)
