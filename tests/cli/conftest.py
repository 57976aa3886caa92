import json
from pathlib import Path
from typing import NamedTuple

import pytest

from jaxmarriage.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def record(self):
        return json.loads(Path("out/run.json").read_text())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, in this process, with results in `out`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(line, output="out"):
        words = line.split()
        usual = [] if words[0] == "models" else ["--no-cache", *(["-o", output] if output else [])]
        outcome = Outcome(main([*words, *usual]), *capsys.readouterr())
        assert "Traceback" not in outcome.err
        assert "\r" not in outcome.out + outcome.err
        return outcome

    return run
