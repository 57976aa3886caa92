"""A kept trace must give the traced program's answer, or not be used."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.core import cache, compiled, solving, tracing
from jaxmarriage.core.fingerprints import Foreign, fingerprint
from jaxmarriage.numerics import anderson, tridiagonal
from jaxmarriage.numerics.tridiagonal import Tridiagonal, solve_tridiagonal

BANDS = Tridiagonal(np.ones(1), np.array([2.0, 3.0]), np.ones(1))
RHS = np.array([4.0, 7.0])
MODELS = "ContinuousTime DynamicMatching LimitedCommitment SearchMatching StateEconomy".split()  # noqa: SIM905

SCRIPT = f"""
import sys
import numpy as np
import jaxmarriage as jm
from jaxmarriage.core import compiled, solving, tracing
from jaxmarriage.core.fingerprints import fingerprint
from jaxmarriage.numerics.tridiagonal import Tridiagonal, solve_tridiagonal

jm.use_cache("kept")
bands = Tridiagonal(np.ones(1), np.array([2.0, 3.0]), np.ones(1))
print(compiled(solve_tridiagonal, bands, np.array([4.0, 7.0])).round(9), tracing.keeper.reused)
if sys.argv[1:]:
    models = [getattr(jm, name) for name in {MODELS}[:: int(sys.argv[1])]]
    print(sorted(fingerprint(solving._guarded(model._observe), model) for model in models))
"""


@pytest.fixture
def anew(tmp_path):
    """Calls a function as a new process would, and says whether it reused a kept trace."""

    def call(function, *arguments):
        with cache.caching(tmp_path):
            return function(*arguments), bool(tracing.keeper.reused)

    return call


def solved(anew, *arguments):
    answer, reused = anew(compiled, solve_tridiagonal, *(arguments or (BANDS, RHS)))
    return np.round(answer, 6).tolist(), reused


def test_a_kept_solve_is_the_traced_one_at_new_parameters(anew):
    model = jm.ContinuousTime.preset("small")
    other = model.replace(meeting_rate=0.3)
    assert not anew(model.solve)[1]
    kept, reused = anew(other.solve)
    traced = other.solve()
    assert reused
    assert jax.tree.structure(kept) == jax.tree.structure(traced)
    assert list(kept.moments()) == list(traced.moments())
    for ours, theirs in zip(jax.tree.leaves(kept), jax.tree.leaves(traced), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
        assert (jax.typeof(ours), ours.committed) == (jax.typeof(theirs), theirs.committed)


def test_shapes_types_and_options_have_their_own_traces(anew):
    assert [solved(anew), solved(anew)] == [([1, 2], False), ([1, 2], True)]
    assert solved(anew, BANDS, RHS[:, None]) == ([[1], [2]], False)
    assert solved(anew, BANDS, RHS.astype(int)) == ([1, 2], False)
    with jax.default_matmul_precision("highest"):
        assert solved(anew) == ([1, 2], False)


def test_transformed_calls_are_traced(anew):
    def total(rhs):
        return compiled(solve_tridiagonal, BANDS, rhs).sum()

    def closed_over():
        return compiled(solve_tridiagonal, BANDS, RHS).sum()

    solved(anew)
    slope, reused = anew(jax.grad(total), RHS)
    np.testing.assert_allclose(slope, [0.4, 0.2])
    assert not reused
    assert anew(jax.jit(closed_over)) == (pytest.approx(3.0), False)


def test_debugging_and_placed_arrays_bypass_kept_traces(anew):
    solved(anew)
    assert solved(anew, BANDS, jax.device_put(RHS, jax.devices()[0])) == ([1, 2], False)
    with jax.disable_jit():
        assert solved(anew) == ([1, 2], False)
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        solved(anew, BANDS, RHS * np.nan)


def test_static_values_are_told_apart():
    model = jm.ContinuousTime.preset("small")
    structures = map(jax.tree.structure, [model, model.replace(nodes=model.nodes + 2)])
    values = [1, 1.0, True, "1", (1,), [1], None, 0.0, -0.0, np.ones(1), np.zeros(1), *structures]
    assert len(set(map(fingerprint, values))) == len(values)


def test_users_code_is_never_vouched_for():
    class Mine(jm.ContinuousTime):
        pass

    class Borrowed(jm.ContinuousTime):
        __module__, __qualname__ = jm.ContinuousTime.__module__, "ContinuousTime"

    hooked = jm.SearchMatching.preset("small", production=lambda model, couples: 1.0)
    for model in (Mine(), Borrowed(), jm.Scenarios(Mine(), year=[1950, 2000]), hooked):
        with pytest.raises(Foreign):
            fingerprint(jax.tree.structure(model))
    for thing in (solving._guarded(lambda model, guess: None), object(), np.array([Mine])):
        with pytest.raises(Foreign):
            fingerprint(thing)


def test_a_users_file_with_a_standard_modules_name_is_not_trusted(monkeypatch, tmp_path):
    module = type(sys)("profile")
    module.__file__ = str(tmp_path / "profile.py")
    module.Mine = type("Mine", (), {"__module__": "profile"})
    monkeypatch.setitem(sys.modules, "profile", module)
    with pytest.raises(Foreign):
        fingerprint(module.Mine)


@pytest.mark.parametrize("name", MODELS)
def test_each_models_solve_can_be_kept(name):
    model = getattr(jm, name)
    assert fingerprint(solving._guarded(model._observe), model) != fingerprint(model)


def test_the_estimators_programs_can_be_kept():
    from jaxmarriage.estimation import criterion

    targets = jm.Targets({"married[year=1950]": 0.8}, standard_errors=0.01)
    problem = jm.Problem(jm.ContinuousTime.preset("small"), targets, free=["meeting_rate"])
    structure = jax.tree.structure(problem.outputs)
    assert fingerprint(criterion.evaluate, structure) != fingerprint(criterion.jacobian, structure)


def test_a_replaced_function_neither_reads_nor_writes_the_originals_trace(anew, monkeypatch):
    def replaced():
        with monkeypatch.context() as patch:
            patch.setattr(tridiagonal, "_eliminate", lambda matrix, vector: vector)
            return solved(anew, *original)

    original = BANDS, RHS.astype(np.float32)  # types that nothing has traced yet
    try:
        assert replaced() == ([4, 7], False)
        assert solved(anew, *original) == ([1, 2], False)
        assert replaced() == ([4, 7], False)
    finally:
        tracing._program.clear_cache()


def test_a_changed_constant_or_method_changes_the_fingerprint(monkeypatch):
    before = fingerprint(jm.DynamicMatching)
    monkeypatch.setattr(anderson, "_GROWTH_LIMIT", 3.0)
    assert fingerprint(jm.DynamicMatching) != before
    monkeypatch.setattr(jm.DynamicMatching, "labels", lambda self: {})
    with pytest.raises(Foreign):
        fingerprint(jm.DynamicMatching)


def test_damaged_and_misplaced_files_are_replaced(anew, tmp_path):
    solved(anew, BANDS, RHS[:, None])
    (another,) = (tmp_path / "traces").iterdir()
    solved(anew)
    (path,) = set((tmp_path / "traces").iterdir()) - {another}
    whole = path.read_bytes()
    middle = whole.index(b"0.npy") + 1000
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", whole[:-100], flipped, another.read_bytes()):
        path.write_bytes(damaged)
        assert solved(anew) == ([1, 2], False)
    assert solved(anew) == ([1, 2], True)


def test_a_folder_that_cannot_be_used_costs_only_time(anew, tmp_path):
    (tmp_path / "traces").write_text("a file in the way")
    assert [solved(anew), solved(anew)] == [([1, 2], False)] * 2
    with cache.caching(None):
        with pytest.warns(UserWarning, match="Cannot write to"):
            assert jm.use_cache(tmp_path / "traces" / "below") is None
        with pytest.raises(jm.InputError, match="folder = True"):
            jm.use_cache(True)
        with warnings.catch_warnings(action="error"):
            assert jm.use_cache(tmp_path / "new") == tmp_path / "new"
    assert tracing.keeper is None


@pytest.mark.slow
def test_processes_share_traces_until_the_source_changes(tmp_path):
    copy = shutil.copytree(Path(jm.__file__).parent, tmp_path / "jaxmarriage")

    def start(*arguments, seed="0"):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
            text=True,
        )

    together = [start("1", seed="1"), start("-1", seed="2")]
    first, second = (process.communicate()[0].splitlines() for process in together)
    assert first[0][:7] == second[0][:7] == "[1. 2.]"
    assert first[1] == second[1], "neither the order of imports nor of sets may matter"
    assert start().communicate()[0] == "[1. 2.] 1\n"
    (copy / "data" / "more.json").write_text("{}")
    assert start().communicate()[0] == "[1. 2.] 0\n"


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
    monkeypatch.setattr(tracing, "_outermost", tracing._outermost.__wrapped__)
    assert compiled(rate, {"model": Long()}) == 1
    with pytest.raises(RuntimeError, match="xla_cpu_unheard_of"):
        compiled(rate, {"model": Quick()})
    assert {jm.StateEconomy._kernels, jm.SearchMatching._kernels} <= set(tracing.CPU_OPTIONS)
