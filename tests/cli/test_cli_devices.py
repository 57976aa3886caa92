"""`--devices`, `doctor` and `launch`."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

from jaxmarriage.cli import doctor, main
from tests.conftest import ROOT

HAZARDS = "tests.toys:Hazards"


def command(*words):
    line = [sys.executable, "-m", "jaxmarriage", *map(str, words)]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=900)


def test_an_absent_device_is_bad_input_and_writes_nothing(run):
    outcome = run(f"solve {HAZARDS} --devices 999")
    assert (outcome.code, Path("out").exists()) == (2, False)
    assert "devices = 999" in outcome.err


def test_a_settings_file_may_count_devices(run):
    Path("job.toml").write_text("devices = 1")
    assert run(f"solve {HAZARDS} --config job.toml").record["device"]["used"] == 1


def test_doctor_reports_and_fails_if_a_check_does(run, monkeypatch):
    checks = {"right": doctor._equilibria, "wrong": lambda _: 1e-7, "broken": lambda _: 1 / 0}
    monkeypatch.setattr(doctor, "_CHECKS", checks)
    outcome = run("doctor", output=None)
    assert outcome.code == 1
    for text in ("float64", "jaxlib", "ok      right", "FAILED  wrong", "ZeroDivisionError"):
        assert text in outcome.out


@pytest.mark.slow
def test_doctor_passes_on_cpu_devices_that_it_creates():
    process = command("doctor", "--devices", "cpu:3", "--no-cache")
    assert (process.returncode, process.stdout.count("\nok ")) == (0, 3), process
    assert "3 CPU" in process.stdout


@pytest.mark.parametrize("words", [["-n", "2"], ["-n", "0", "doctor"], ["doctor"]])
def test_launch_needs_a_count_and_a_program(words, capsys):
    assert main(["launch", *words]) == 2
    assert capsys.readouterr().err.startswith("error:")


def test_launch_stops_the_others_when_one_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxmarriage.cli.launch._GRACE", 0.1)
    script = tmp_path / "job.py"
    script.write_text(
        "import os, time\n"
        "assert os.environ['JAX_COORDINATOR_ADDRESS'].startswith('127.0.0.1:')\n"
        "os._exit(7) if os.environ['JAXMARRIAGE_PROCESS'] == '2' else time.sleep(600)"
    )
    assert main(["launch", "-n", "3", str(script)]) == 7
    assert "process 2 exited with 7" in capsys.readouterr().err


@pytest.mark.slow
def test_a_launched_estimation_prints_and_writes_once_and_resumes(tmp_path):
    (tmp_path / "moments.csv").write_text("name,value,standard_error\nmarried,0.8,0.01\n")
    line = ["launch", "-n", 2, "estimate", HAZARDS, "--targets", tmp_path / "moments.csv"]
    line += ["--free", "divorce_rate", "-o", tmp_path / "out", "--resume", "--no-cache"]
    assert command(*line, "--time-budget", "1e-9").returncode == 5
    done = command(*line)
    assert (done.returncode, done.stdout.count("Results are in")) == (0, 1), done.stderr
    assert pd.read_csv(tmp_path / "out/estimates.csv").estimate[0] == pytest.approx(0.025)
    assert json.loads((tmp_path / "out/run.json").read_text())["device"]["processes"] == 2
    again = command(*line)
    assert (again.returncode, again.stderr.count("is finished")) == (4, 1), again.stderr


def test_launch_hides_gpus_for_cpu_devices_and_keeps_the_users_cards(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setenv("JAX_LOCAL_DEVICE_IDS", "2,3")
    script = tmp_path / "job.py"
    script.write_text(
        "import os, sys\n"
        "names = 'JAX_PLATFORMS', 'JAX_LOCAL_DEVICE_IDS', 'JAXMARRIAGE_LOCAL_PROCESSES'\n"
        "assert [os.environ[name] for name in names] == [sys.argv[1], '2,3', '2']"
    )
    assert main(["launch", "-n", "2", str(script), "cuda"]) == 0
    assert main(["launch", "-n", "2", "--cpu-devices", "2", str(script), "cpu"]) == 0


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="it needs a machine without a GPU")
def test_an_absent_gpu_gets_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    refused = command("solve", HAZARDS, "--no-cache", "-o", tmp_path / "out")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1), refused.stderr
    assert 'pip install "jax[cuda13]"' in refused.stderr


@pytest.mark.slow
def test_choosing_the_cpu_starts_no_gpu(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    chosen = command("solve", HAZARDS, "--no-cache", "-o", tmp_path / "out", "--devices", "cpu")
    assert (chosen.returncode, chosen.stderr) == (0, "")
