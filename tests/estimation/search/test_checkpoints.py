import errno
import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxmarriage as jm
from tests.conftest import ROOT
from tests.core.storage.test_locks import fail_flock
from tests.toys import Market

TARGETS = jm.Targets({"singles": 0.5, "meetings": 0.27}, 0.01)
DYING = """
import os, signal, sys
from tests.estimation.search.test_checkpoints import run
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
replace = os.replace
def die_while_writing(source, target):
    if str(target).endswith("00000006.step"):
        os.kill(os.getpid(), int(sys.argv[2]))
    replace(source, target)
os.replace = die_while_writing
run(sys.argv[1])
"""


def run(checkpoint, model=None, targets=TARGETS, **options):
    return jm.estimate(model or Market(), targets, ["entry"], checkpoint=checkpoint, **options)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name[0] != "."}


def stop_early(folder, **options):
    with pytest.warns(jm.ModelWarning, match="max_evaluations = 7.*resumes"):
        return run(folder, max_evaluations=7, **options)


def assert_resumes(folder, **options):
    kept = {name: content for name, content in contents(folder).items() if "step" in name}
    resumed, whole = run(folder, **options), run(None, **options)
    assert kept.items() <= contents(folder).items()
    assert (resumed.x, resumed.evaluations) == (whole.x, whole.evaluations)
    assert resumed.converged


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGKILL,
        *(pytest.param(n, marks=pytest.mark.slow) for n in (signal.SIGTERM, signal.SIGINT)),
    ],
)
def test_a_killed_run_loses_one_step_and_reaches_the_same_answer(number, tmp_path):
    child = subprocess.run(
        [sys.executable, "-c", DYING, tmp_path, str(int(number))], cwd=ROOT, capture_output=True
    )
    assert child.returncode == -number, child.stderr
    assert len(list(tmp_path.glob("*.step"))) == 6
    assert_resumes(tmp_path)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_loses_nothing_stored(failure, tmp_path, monkeypatch):
    def sync(_):
        if len(list(tmp_path.glob("*.step"))) == 5:
            raise failure

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises((jm.StorageError, KeyboardInterrupt)):
            run(tmp_path)
    assert_resumes(tmp_path)


@pytest.mark.parametrize(
    "optimiser", ["nelder-mead", "quasi-newton", jm.Multistart(starts=2, draws=4)]
)
def test_other_optimisers_resume_too(optimiser, tmp_path):
    assert not stop_early(tmp_path, optimiser=optimiser).converged
    assert_resumes(tmp_path, optimiser=optimiser)


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["lbfgs", jm.Tempering(steps=300, ladders=1)])
def test_optax_and_chains_resume(optimiser, tmp_path):
    stop_early(tmp_path, optimiser=optimiser)
    assert_resumes(tmp_path, optimiser=optimiser)


def test_a_time_budget_stops_cleanly(tmp_path):
    with pytest.warns(jm.ModelWarning, match="time budget"):
        assert not run(tmp_path, time_budget=1e-9).converged
    assert_resumes(tmp_path)


def test_another_problem_is_refused_by_name(tmp_path):
    stop_early(tmp_path)
    before = contents(tmp_path)

    class Market(jm.Model):
        entry: jax.Array = jm.parameter(0.2)

        def moments(self):
            return {"singles": self.entry, "meetings": self.entry}

    for options, part in [
        ({"model": Market()}, "model"),
        ({"targets": jm.Targets({"singles": 0.4, "meetings": 0.27}, 0.01)}, "data"),
        ({"weights": "identity"}, "weights"),
        ({"optimiser": "nelder-mead"}, "optimiser"),
    ]:
        with pytest.raises(jm.StorageError, match=f"{tmp_path.name}.*another problem.*{part}"):
            run(tmp_path, **options)
    assert contents(tmp_path) == before


def test_changed_code_is_noticed(tmp_path):
    def version(power):
        class Model(jm.Model):
            entry: jax.Array = jm.parameter(0.2)

            def moments(self):
                return {"singles": self.entry, "meetings": self.entry**power}

        return Model()

    run(tmp_path, version(2))
    with pytest.raises(jm.StorageError, match="code has changed"):
        run(tmp_path, version(3))


@pytest.mark.parametrize("damage", [lambda f: f.unlink(), lambda f: f.write_bytes(b"PK")])
@pytest.mark.parametrize("name", ["00000002.step", "problem", "00000006.guess"])
def test_a_damaged_checkpoint_is_refused_and_kept(damage, name, tmp_path):
    stop_early(tmp_path)
    damage(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(jm.StorageError, match=tmp_path.name):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_a_live_run_keeps_its_checkpoint(tmp_path):
    class Intruding(jm.Optimiser):
        def minimise(self, search, start):
            return run(tmp_path)

    with pytest.raises(jm.StorageError, match="in use"):
        run(tmp_path, optimiser=Intruding())


def test_progress_shows_the_objective_and_the_time_left(capsys):
    fit = run(None, progress=True)
    line = capsys.readouterr().err.split("\r")[-1]
    assert np.isclose(float(line.split("objective ")[1].split(",")[0]), fit.objective)
    assert "left" in line


def test_a_checkpoint_needs_no_flock(tmp_path, monkeypatch):
    fail_flock(monkeypatch, errno.ENOLCK)
    stop_early(tmp_path)
    assert_resumes(tmp_path)
