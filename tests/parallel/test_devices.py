import json
import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxmarriage as jm
from tests.conftest import ROOT
from tests.parallel.on_devices import ENTRIES, TRUTH, task
from tests.toys import Hazards, Market, singles

TWO_PROCESSES = [sys.executable, "-m", "jaxmarriage", "launch", "-n", "2"]
slow = pytest.mark.slow


def start(folder, cases, *choices, **environment):
    launcher = TWO_PROCESSES if "all" in choices else []
    work = [sys.executable, "-m", "tests.parallel.on_devices", folder / "out.json", cases, *choices]
    return subprocess.run(
        [*launcher, *work],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=900,
    )


def results(folder, cases, *choices, **environment):
    process = start(folder, cases, *choices, **environment)
    assert process.returncode == 0, process.stderr
    return json.loads((folder / "out.json").read_text())


def total(crowding):
    return singles(ENTRIES, crowding).sum()


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("choices", [("1", "3", "4"), ("all",)], ids=["devices", "processes"])
def test_values_and_gradients_are_those_of_the_closed_form(choices, tmp_path):
    found = results(tmp_path, "solve,sweep,listening", *choices)
    if choices == ("all",) and sys.platform == "linux":
        addresses = found["listening"]["all"]["at"]
        assert {address[-8:] for address in addresses} == {"0100007F"}  # 127.0.0.1
    for choice in choices:
        solved, swept = found["solve"][choice], found["sweep"][choice]
        assert solved["used"] == (2 if choice == "all" else int(choice))
        assert swept["share"] == (12 if choice == "all" else 12 // int(choice))
        assert_close(solved["singles"], singles(ENTRIES, 0.5))
        assert_close(solved["slope"], jax.grad(total)(0.5))
        assert_close(swept["swept"], singles(np.linspace(0.1, 0.4, 12), 0.5))


@slow
@pytest.mark.parametrize("choice", ["3", "all"])
def test_every_kind_of_derivative_and_nesting(choice, tmp_path):
    found = results(tmp_path, "derivatives", choice)["derivatives"][choice]
    for name in ("eager", "forward", "swept"):
        assert_close(found[name], jax.grad(total)(0.5))
    assert_close(found["second"], jax.hessian(total)(0.5))
    for name in ("batched", "nested"):
        assert_close(found[name], [total(0.3), total(0.5)])
    assert_close(found["scenarios"], singles(ENTRIES, 0.5))


@slow
@pytest.mark.parametrize("case", ["estimate", "chains", "built_in"])
def test_the_toolkit_gives_the_same_answers_on_any_devices(case, tmp_path):
    counts = ("1", "3", "4") if case == "built_in" else ("1", "3")
    found = results(tmp_path, case, *counts)[case] | results(tmp_path, case, "all")[case]
    for choice in (*counts[1:], "all"):
        for name, value in found["1"].items():
            # A minimum's place is known only to the square root of the objective's precision.
            assert_close(found[choice][name], value, 1e-6 if "rough" in name else 1e-10)
    if case == "estimate":
        assert_close(found["3"]["jacobian"][:5], np.diag((1 - 2 * TRUTH) ** -0.5))
        assert_close(found["3"]["reverse"], [(1 - 2 * ENTRIES) ** -0.5])


@slow
@pytest.mark.parametrize("case", ["states", "cohorts", "waves"])
def test_the_51_state_economy_and_its_gradient_on_any_devices(case, tmp_path):
    counts = ("1", "3", "4") if case == "states" else ("1", "3")
    found = results(tmp_path, case, *counts, JAX_DISABLE_MOST_OPTIMIZATIONS="True")[case]
    if case == "states":
        found |= results(tmp_path, case, "all", JAX_DISABLE_MOST_OPTIMIZATIONS="True")[case]
    assert np.isfinite(found["1"]["slopes"]).all()
    assert np.count_nonzero(found["1"]["slopes"]) > 100
    for choice in found:
        for name, value in found["1"].items():
            assert_close(found[choice][name], value)


@slow
def test_cohorts_with_a_budget_and_their_gradient_on_any_devices(tmp_path):
    plain = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "True"}
    found = results(tmp_path, "family", "1", "3", "4", **plain)["family"]
    found |= results(tmp_path, "family", "all", **plain)["family"]
    assert abs(found["1"]["slope"]) > 0.01
    for choice in found:
        for name, value in found["1"].items():
            assert_close(found[choice][name], value, 1e-8)


@slow
def test_a_device_holds_the_guess_of_its_own_regions_alone(tmp_path):
    found = results(tmp_path, "guess", "1", "3", JAX_DISABLE_MOST_OPTIMIZATIONS="True")["guess"]
    assert [(x["share"], x["steps"]) for x in found.values()] == [(5, 1), (2, 1)]
    assert_close(found["3"]["tax"], found["1"]["tax"])


@pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="it needs two cores"
)
def test_a_long_solve_takes_every_core_unasked_and_returns_plain_arrays():
    script = """
import jax, jaxmarriage as jm
from tests.parallel.on_devices import Regions
assert Regions().solve().devices == 1 < jax.device_count()
Regions._spreads = True
solution = Regions().solve()
assert solution.devices == jax.device_count() and not solution["singles"].committed
assert jax.jit(lambda model: model.solve().devices)(Regions()) == 1
jm.use_cpu_devices(1)
assert Regions().solve().devices == 1
"""
    unset = {x: y for x, y in os.environ.items() if x != "JAX_NUM_CPU_DEVICES"}
    child = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=unset, capture_output=True)
    assert child.returncode == 0, child.stderr.decode()


@slow
def test_when_a_process_dies_the_rest_stop_and_the_job_resumes(tmp_path):
    def steps():
        return {file.name: file.read_bytes() for file in (tmp_path / "checkpoint0").glob("*.step")}

    late = start(tmp_path, "checkpointed", "all", FATE="late")
    assert (late.stdout.count("estimated"), late.stderr.count("time budget")) == (1, 1)
    assert json.loads((tmp_path / "out.json").read_text())["checkpointed"]["all"]["late"]
    killed = start(tmp_path, "checkpointed", "all", FATE="killed")
    assert killed.returncode == 128 + signal.SIGKILL
    assert "process 1 was ended by SIGKILL" in killed.stderr
    failed = start(tmp_path, "checkpointed", "all", FATE="error")
    assert failed.returncode == 1
    assert "Only this process fails" in failed.stderr
    kept = steps()
    assert len(kept) > 6
    resumed = results(tmp_path, "checkpointed", "all")["checkpointed"]["all"]
    assert kept.items() < steps().items()
    assert not (tmp_path / "checkpoint1").exists()
    assert results(tmp_path, "checkpointed", "3")["checkpointed"]["3"] == resumed
    assert_close(resumed["x"], jm.estimate(*task()).x)


@slow
def test_processes_with_different_inputs_are_stopped(tmp_path):
    process = start(tmp_path, "unlike", "all")
    assert process.returncode == 1
    assert process.stderr.count("Process 1 has other parameters or data") == 1


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="it needs a machine without a GPU")
@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ("gpu", r"finds no GPU.*jax\[cuda13\]"),
        ("cuda:2", r"jax\[cuda13\]"),
        ("tpu", r"jax\[tpu\]"),
        (999, r"use_cpu_devices\(999\)"),
        ("cpu:999", "--devices cpu:999"),
        ("gpus", "Did you mean 'gpu'"),
        ("cpu:0", "not understood"),
        *((wrong, "positive count") for wrong in (0, -1, 1.5, True, [], [0])),
    ],
)
def test_a_device_that_is_absent_is_an_error_with_a_remedy(devices, message):
    with pytest.raises(jm.InputError, match=message):
        Market().solve(devices=devices)


def test_every_verb_refuses_an_absent_device():
    fit = jm.estimate(Hazards(), {"married": 0.7}, ["divorce_rate"], devices="all")
    diagnosis = jm.diagnose(fit, exact=False)
    for verb in (
        Hazards().moments,
        lambda **on: jm.sweep(Hazards(), divorce_rate=[0.1], **on),
        lambda **on: jm.estimate(Hazards(), {"married": 0.7}, ["divorce_rate"], **on),
        lambda **on: jm.diagnose(fit, exact=False, **on),
        lambda **on: fit.problem.jacobian(fit.x, **on),
        lambda **on: fit.problem.hessian(fit.x, **on),
        lambda **on: fit.predict(lambda model: model.moments(), **on),
        diagnosis.slices,
        diagnosis.profiles,
    ):
        with pytest.raises(jm.InputError, match="devices = 999"):
            verb(devices=999)


def test_devices_may_be_listed_once_each():
    first = jax.devices()[0]
    assert Hazards().moments(devices=[first])["married"].devices() == {first}
    with pytest.raises(jm.InputError, match="distinct"):
        Hazards().moments(devices=[first, first])


def test_cpu_devices_cannot_be_made_once_jax_has_started():
    Market()
    with pytest.raises(jm.InputError, match="already started"):
        jm.use_cpu_devices(999)


def test_a_lone_process_joins_nothing(monkeypatch):
    monkeypatch.setenv("JAXMARRIAGE_PROCESSES", "1")
    jm.join_cluster()
    assert not jax.distributed.is_initialized()


def test_an_incomplete_cluster_is_refused(monkeypatch):
    monkeypatch.setenv("JAXMARRIAGE_PROCESSES", "2")
    with pytest.raises(jm.InputError, match="HOST:PORT"):
        jm.join_cluster()
