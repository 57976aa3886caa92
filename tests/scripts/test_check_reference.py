import json
import sys

import numpy as np
import pytest
from check_reference import main

import reference_checks
from reference_checks import Case, Comparison

SQUARES = """
from reference_checks import Case, Comparison, Skip

def matches(reference):
    return "squares" in reference

def cases(reference, data):
    def compare(x, y):
        if x is None:
            raise Skip(f"no number in {data}")
        yield Comparison("square", x * x, y, absolute=0.1)
    return [Case(f"x={x}", lambda x=x, y=y: compare(x, y)) for x, y in reference["squares"]]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the script on a file, with one working layout between two broken ones."""
    (tmp_path / "a_broken.py").write_text("def matches(:")
    (tmp_path / "squares.py").write_text(SQUARES)
    (tmp_path / "z_raises.py").write_text("matches = cases = lambda reference: 1 / 0")
    monkeypatch.setattr(reference_checks, "__path__", [str(tmp_path)])

    def run(content, *options):
        path = tmp_path / "reference.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return main([str(path), *options]), "".join(capsys.readouterr())

    yield run
    for name in ("squares", "z_raises"):
        sys.modules.pop(f"reference_checks.{name}", None)


@pytest.mark.parametrize(
    ("content", "options", "status", "text"),
    [
        ({"squares": [[2, 4.05]]}, [], 0, "error 5.00e-02  tolerance 1.00e-01"),
        ({"squares": [[2, 5], [3, 9]]}, [], 1, "1 of 2 cases pass"),
        ({"squares": [[2, 5], [3, 9]]}, ["--only", "x=3"], 0, "1 of 1 cases pass"),
        ({"squares": [["a", 1], [3, 9]]}, [], 1, "TypeError"),
        ({"squares": [[None, 1]]}, ["--data", "there"], 2, "no number in there"),
        ({"squares": [[2, 4]]}, ["--only", "y"], 2, "No case"),
        ({"squares": []}, [], 2, "no cases"),
        ({"squares": 3}, [], 2, "does not follow"),
        ({"cubes": []}, [], 2, "a_broken is broken: SyntaxError"),
        ([1], [], 2, "unknown layout"),
        ("{", [], 2, "not a readable JSON"),
    ],
)
def test_exit_status_and_message(run, content, options, status, text):
    returned, output = run(content, *options)
    assert returned == status
    assert text in output


@pytest.mark.parametrize(
    ("comparisons", "verdict"),
    [
        ([Comparison("x", [1.0, np.nan], [1.0, 2.0], absolute=9)], "MISS"),
        ([Comparison("x", [1.0, 2.0], [1.0, None], absolute=9)], "MISS"),
        ([Comparison("x", [np.inf, np.nan], [np.inf, None])], "ok"),
        ([Comparison("x", 1.0, np.inf, relative=0.1)], "MISS"),
        ([Comparison("x", [1.0, 109.0], [1.0, 100.0], relative=0.1)], "ok"),
        ([Comparison("x", [1.2, 5.0], [1.0, 2.0], absolute=[0.1, 9])], "MISS"),
        ([Comparison("x", 1.0, [1.0, 1.0])], "FAILED"),
        ([Comparison("x", [], [])], "FAILED"),
        ([], "FAILED"),
    ],
)
def test_nothing_passes_by_default(comparisons, verdict):
    assert Case("case", lambda: comparisons).check().verdict == verdict
