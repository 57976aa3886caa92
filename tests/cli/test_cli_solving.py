"""`models`, `solve` and `sweep`; settings, records, exit codes and the output folder."""

import errno
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.cli import settings
from jaxmarriage.cli.parser import MODELS
from tests.core.storage.test_locks import fail_flock

HAZARDS, MARKET, COUPLE = (f"tests.toys:{name}" for name in ("Hazards", "Market", "Couple"))
OWN = """
import signal
import jaxmarriage as jm

class Square(jm.Model):
    side: float = jm.parameter()
    fault: str = jm.setting("")

    def moments(self):
        if self.fault == "signal":
            signal.raise_signal(signal.SIGTERM)
        return {"=1+1": self.side**2 + (1 / 0 if self.fault else 0)}
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "jaxmarriage", "estimate", "--help")
    assert done.returncode == 0
    assert "--targets" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "numpy", "pandas"}


def test_second_process_reuses_the_compilation_cache(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    counts = []
    for side in "23":
        arguments = ["solve", f"{tmp_path}/own.py:Square", "--set", f"side={side}"]
        environment = {"XDG_CACHE_HOME": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
        done = python("-m", "jaxmarriage", *arguments, "-o", tmp_path / side, **environment)
        assert (done.returncode, done.stderr) == (0, "")
        counts.append(json.loads((tmp_path / side / "run.json").read_text())["compilation_cache"])
    assert counts[0]["folder"] == str(tmp_path / "jaxmarriage")
    assert counts[1]["reused"] == counts[0]["compiled"] > 0
    assert counts[1]["compiled"] == counts[0]["reused"] == 0
    assert (tmp_path / "3" / "moments.csv").read_text() == "name,value\n'=1+1,9.0\n"


def test_models_are_listed_and_described(run):
    listed = run("models").out
    assert all(
        name in listed and issubclass(getattr(jm, kind), jm.Model)
        for name, (kind, _) in MODELS.items()
    )
    described = run("models continuous-time").out
    assert all(word in described for word in ("meeting_rate", "benchmark", "--free"))


def test_solve_writes_results_and_their_record(run):
    Path("job.toml").write_text(
        f'model = "{HAZARDS}"\nseed = 7\nmarriage_rate = 0.3\n[set]\ndivorce_rate = 9'
    )
    outcome = run("solve --config job.toml --set divorce_rate=0.1")
    assert outcome.code == 0
    assert pd.read_csv("out/moments.csv")["value"][0] == pytest.approx(0.75)
    record = outcome.record
    assert record["model"]["parameters"] == {"marriage_rate": 0.3, "divorce_rate": 0.1}
    assert (record["seed"], record["status"], record["exit_code"]) == (7, "finished", 0)
    assert record["outputs"] == ["moments.csv", "solution.npz"]
    assert record["versions"]["numpy"] == np.__version__
    assert record["device"]["count"] >= 1
    digest = hashlib.sha256(Path("job.toml").read_bytes()).hexdigest()
    assert record["inputs"]["job.toml"]["sha256"] == digest


def test_presets_dotted_names_and_cells(run):
    outcome = run(
        f"solve {COUPLE} --preset long --set husband.patience=0.8 --set cost[duration=2]=7 --quiet"
    )
    assert (outcome.code, outcome.out) == (0, "")
    parameters = outcome.record["model"]["parameters"]
    assert (parameters["wife.patience"], parameters["husband.patience"]) == (0.5, 0.8)
    assert sorted(parameters["cost"]) == [1, 1, 1, 1, 7]


def test_sweep_keeps_good_points_and_reports_bad_ones(run):
    outcome = run(
        f"sweep {HAZARDS} --over marriage_rate=0.1:0.3:0.1 --over divorce_rate=0.1,-1 --grid"
    )
    assert outcome.code == 3
    assert outcome.err.startswith("warning: 3 of 6 points failed")
    np.testing.assert_allclose(
        pd.read_csv("out/sweep.csv")["married"], [1 / 2, np.nan, 2 / 3, np.nan, 3 / 4, np.nan]
    )


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve continous-time", 2, "Did you mean 'continuous-time'"),
        ("solve tests.toys:Hazard", 2, "Did you mean 'Hazards'"),
        ("solve nowhere:Model", 2, "no module 'nowhere'"),
        ("solve json:JSONDecoder", 2, "not a model"),
        (f"solve {HAZARDS} --set divorce=1", 2, "Did you mean 'divorce_rate'"),
        (f"solve {HAZARDS} --set divorce_rate=-1", 2, "divorce_rate"),
        (f"solve {HAZARDS} --set divorce_rate=0,5", 2, "must be one number"),
        (f"solve {HAZARDS} --set divorce_rate", 2, "NAME=VALUE"),
        (f"solve {HAZARDS} --overwite", 2, "Did you mean --overwrite"),
        (f"solve {HAZARDS} --simulate 5", 2, "does not support simulation"),
        (f"solve {HAZARDS} --config my_squares.py", 2, "not valid TOML"),
        (f"sweep {HAZARDS} --over divorce_rate=1:2:0", 2, "FIRST:LAST:STEP"),
        (f"solve {MARKET} --set entry=5", 3, "residual"),
        ("solve my_squares:Square", 2, "--set side="),
        ("solve my_squares:Square --set side=1 --set fault=yes", 1, "my_squares.py, line 12"),
        ("solve my_squares:Square --set side=1 --set fault=signal", 143, "terminated"),
    ],
)
def test_failure_gives_a_message_and_leaves_nothing(run, line, code, message):
    Path("my_squares.py").write_text(OWN)
    outcome = run(line)
    assert (outcome.code, outcome.err[:7]) == (code, "error: ")
    assert message in outcome.err
    assert not Path("out").exists()


def test_earlier_results_are_replaced_only_when_asked(run):
    def contents():
        return {path.name: path.read_bytes() for path in Path("out").iterdir()}

    assert run(f"solve {MARKET} --arrays stock").code == 0
    Path("out/mine.txt").write_text("notes")
    before = contents()
    assert run(f"solve {HAZARDS}").code == 4
    assert run(f"solve {MARKET} --set entry=5 --overwrite").code == 3
    assert "would replace it" in run(f"solve out --uses {MARKET} --overwrite").err
    assert contents() == before
    with filelock.FileLock("out/.run.lock"):
        assert "Another run" in run(f"solve {HAZARDS} --overwrite").err
    assert run(f"solve {HAZARDS} --overwrite").code == 0
    assert sorted(contents()) == ["mine.txt", "moments.csv", "run.json", "solution.npz"]


def test_each_run_gets_a_new_folder_by_default(run):
    assert [run(f"solve {HAZARDS}", output=None).code for _ in range(2)] == [0, 0]
    assert len(list(Path("output").glob("solve-*/run.json"))) == 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("None", None),
        (",", ","),
        ("paper", "paper"),
        ("CA,TX", ["CA", "TX"]),
        ("[CA]", ["CA"]),
        ("1970,inf", [1970, np.inf]),
        ("[[1, 2], [3, 4]]", [[1, 2], [3, 4]]),
        ("cost[a=1,b=2]", "cost[a=1,b=2]"),
    ],
)
def test_typed_values(text, value):
    assert settings.parse_value(text) == value


def test_an_output_folder_needs_no_flock(run, monkeypatch):
    fail_flock(monkeypatch, errno.EOPNOTSUPP)
    assert run(f"solve {HAZARDS}").code == 0
    assert sorted(os.listdir("out")) == ["moments.csv", "run.json", "solution.npz"]
