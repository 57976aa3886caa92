"""The wheel and the sdist hold what a user needs; `scripts/check_package` installs them."""

import email
import os
import subprocess
import sys
import tarfile
import zipfile

import pytest
import yaml

import jaxmarriage as jm
from tests.conftest import ROOT


def build(target, source, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", target, "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    return next(folder.iterdir())


def test_a_wheel_built_from_the_sdist_has_every_file_of_the_package(tmp_path):
    with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as sdist:
        sdist.extractall(tmp_path / "unpacked", filter="data")
    (source,) = (tmp_path / "unpacked").iterdir()
    assert (source / "CITATION.cff").exists()
    files = (f for f in (ROOT / "jaxmarriage").rglob("*") if f.is_file() and f.suffix != ".pyc")
    wanted = {file.relative_to(ROOT).as_posix() for file in files}
    assert {"jaxmarriage/py.typed", "jaxmarriage/__init__.pyi"} <= wanted

    about = f"jaxmarriage-{jm.__version__}.dist-info/"
    with zipfile.ZipFile(build("wheel", source, tmp_path / "wheel")) as wheel:
        assert {name for name in wheel.namelist() if not name.startswith(about)} == wanted
        assert about + "licenses/LICENSE" in wheel.namelist()
        metadata = email.message_from_bytes(wheel.read(about + "METADATA"))
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == metadata["Version"]
    assert citation["license"] == metadata["License-Expression"]


@pytest.mark.slow
def test_the_main_job_runs_from_a_wheel_and_from_a_git_url():
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    script = ["bash", ROOT / "scripts" / "check_package"]
    child = subprocess.run(script, env=environment, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    assert (
        sum(
            line.startswith("./") and line.endswith("/report.html")
            for line in child.stdout.splitlines()
        )
        == 2
    )
