"""`scripts/gpu_check`, and how `scripts/run` chooses a device. No card is needed."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gpu_checks import Job
from gpu_checks.table import Finding, gap, markdown, verdict
from tests.conftest import ROOT


def check(folder, *arguments):
    table = folder / "table.md"
    child = subprocess.run(
        ["bash", ROOT / "scripts" / "gpu_check", "--output", table, *arguments],
        env=os.environ | {"PYTHON": sys.executable, "JAX_PLATFORMS": "cpu"},
        cwd=folder,
        capture_output=True,
        text=True,
    )
    return child, table.read_text() if table.exists() else ""


@pytest.mark.slow
@pytest.mark.xdist_group("gpu_check")
def test_a_rehearsal_compares_and_times(tmp_path):
    child, table = check(tmp_path, "--platform", "cpu", "ContinuousTime")
    assert child.returncode == 0, child.stdout + child.stderr
    rows = [line.split(" | ") for line in table.splitlines() if line.startswith("| `")]
    assert [row[1].partition(":")[0] for row in rows] == ["agrees", "agrees", "all converged"]
    assert all(row[2].endswith("s") for row in rows)
    assert "rehearsal" in table


def test_a_check_that_runs_out_of_time_leaves_its_table_and_fails(tmp_path):
    child, table = check(tmp_path, "--platform", "cpu", "--minutes", "0.07")
    assert child.returncode == 1
    assert table.count("| `") == 28
    assert "|\n| `StateEconomy` solve | out of time" in table


def test_an_absent_gpu_gets_a_remedy(tmp_path):
    child, table = check(tmp_path)
    assert (child.returncode, table) == (2, "")
    assert "jax[cuda13]" in child.stderr
    assert "Traceback" not in child.stderr


def test_a_wrong_or_undefined_answer_never_agrees():
    right = {"x": np.array([100.0, np.nan])}
    assert gap({"x": np.array([101.0, np.nan])}, right) == pytest.approx(0.01)
    undefined = {"x": np.full(2, np.nan)}
    for found, expected in [(undefined, right), (undefined, undefined), ({}, right)]:
        assert gap(found, expected) == np.inf

    job = Job("StateEconomy", "solve")
    ours = Finding({"x": np.array([100.1, np.nan])}, 1e-6, first=9.0, seconds=0.6)
    findings = {job: ours, job._replace(reference=True): Finding(right)}
    assert not verdict(job, findings)[0]
    table = markdown(findings, "", "benchmark", "gpu")
    assert "DIFFERS" in table
    assert "0.5 s: MISSED" in table


@pytest.mark.parametrize(
    ("cards", "ready", "arguments", "expected"),
    [
        ("GPU 0: H100", 0, [], ["python -m jaxmarriage demo --devices gpu:1"]),
        ("GPU 0: H100", 0, ["--devices", "cpu"], ["install run", "jaxmarriage demo --devices cpu"]),
        ("No devices were found", 0, [], ["install run", "jaxmarriage demo"]),
        (
            "GPU 0: H100",
            1,
            [],
            ["install run", "uv * jax[cuda12]", "python -m jaxmarriage demo --devices gpu:1"],
        ),
    ],
    ids=["a node's own Python", "the CPU on request", "no card", "a card and no JAX for it"],
)
def test_the_main_job_takes_a_card_if_there_is_one(tmp_path, cards, ready, arguments, expected):
    programs = {
        "scripts/install": 'echo "install $*"',
        ".venv/bin/jaxmarriage": 'echo "jaxmarriage $*"',
        ".venv/bin/uv": 'echo "uv * ${*: -1}"',
        ".venv/bin/python": f'[[ $1 == -c ]] && exit {ready}; echo "python $*"',
        "nvidia-smi": f'[[ $1 == --list-gpus ]] && echo "{cards}" || echo 550.54.15',
    }
    for name, text in programs.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = shutil.copy(ROOT / "scripts" / "run", tmp_path / "scripts")
    path = os.pathsep.join([str(tmp_path), os.environ["PATH"]])
    environment = {"PATH": path, "PYTHON": str(tmp_path / ".venv" / "bin" / "python")}
    child = subprocess.run(["bash", script, *arguments], env=environment, capture_output=True)
    assert child.stdout.decode().splitlines() == expected, child.stderr
