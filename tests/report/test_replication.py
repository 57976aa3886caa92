"""docs/replication.md, the scripts in experiments/ and their runner stay in step."""

import re

import pytest
import replication

from tests.conftest import ROOT

STATUSES = ("Reproduced", "Differs", "Impossible", "Diagram")


def numbers(first, last, prefix=""):
    return [f"{prefix}{number}" for number in range(first, last + 1)]


SOURCES = {
    "continuous_time": {"Table": ["1", "2", "B.1"], "Figure": numbers(1, 3)},
    "limited_commitment": {"Table": ["1"], "Figure": numbers(1, 8)},
    "search_matching": {
        "Table": numbers(1, 4, "7."),
        "Figure": [*numbers(1, 6, "2."), "7.1", *numbers(1, 3, "B.")],
    },
    "dynamic_matching": {
        "Table": ["3", "4", "9", "11", "12"],
        "Figure": ["1", "3", "4", *numbers(6, 10)],
    },
    "state_economy": {"Table": numbers(1, 3), "Figure": numbers(1, 37)},
    "career_economy": {},
}
"""The numbered tables and figures of each source."""


@pytest.fixture(scope="module")
def tables():
    """Each source's rows, by the folder that its section names."""
    found = {}
    for section in (ROOT / "docs" / "replication.md").read_text("utf-8").split("\n## "):
        if folder := re.search(r"Scripts are in `experiments/(\w+)/`", section):
            lines = [line for line in section.splitlines() if line.startswith("| ")]
            found[folder[1]] = [[x.strip() for x in line.split("|")[1:-1]] for line in lines[1:]]
    return found


def exhibits(cell):
    """Spell out a cell such as "Figures 2.3–2.6, B.1: couples"."""
    found = re.match(r"(Table|Figure)s? ([^:]+)", cell)
    for span in found[2].split(", ") if found else ():
        prefix, first, last = re.fullmatch(r"(\w\.|)(\d+)(?:–\1(\d+))?", span).groups()
        yield from ((found[1], x) for x in numbers(int(first), int(last or first), prefix))


def test_each_table_and_figure_has_a_row_and_a_status(tables):
    assert set(tables) == set(SOURCES)
    for folder, rows in tables.items():
        listed = {each for row in rows for each in exhibits(row[0])}
        assert listed == {(kind, n) for kind, each in SOURCES[folder].items() for n in each}
        for source, script, status in rows:
            assert source.startswith("Extra") or status.strip("*").startswith(STATUSES), source
            assert script or status.strip("*").startswith(("Impossible", "Diagram")), source


def test_the_table_names_every_script_and_no_other(tables):
    listed = {
        f"{folder}/{name}": "--data" in row[1]
        for folder, rows in tables.items()
        for row in rows
        for name in re.findall(r"`(\w+)\.py", row[1])
    }
    scripts = {each.name: each for each in replication.find_experiments()}
    assert set(listed) == set(scripts)
    for name, script in scripts.items():
        assert script.summary, name
        assert listed[name] == bool(script.needs), name


@pytest.fixture
def run(tmp_path, capsys):
    """Run the runner on four little scripts, which print their arguments."""
    folder = tmp_path / "experiments"
    for name, source in {
        "first/quick": "",
        "first/_shared": "1 / 0",
        "first/survey": 'NEEDS = ("survey.csv",)',
        "first/slow": 'LONG = "an hour"',
        "second/broken": "1 / 0",
    }.items():
        path = folder / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'"""About {name}."""\n{source}\nimport sys\nprint(*sys.argv[1:])\n')

    def run(*arguments):
        status = replication.main(["--output", str(tmp_path / "out"), *arguments], folder)
        return status, " ".join(capsys.readouterr().out.split())

    return run


def test_a_failure_is_shown_and_sets_the_status(run):
    status, printed = run()
    assert status == 1
    assert "ZeroDivisionError" in printed
    assert "first/survey skipped as it needs survey.csv; pass --data DIR" in printed
    assert "first/slow skipped as it takes an hour" in printed
    assert "1 ran, 2 skipped, 1 failed" in printed


def test_names_data_and_options_reach_the_scripts(run, tmp_path):
    assert "needs survey.csv in" in run("first/survey", "--data", str(tmp_path))[1]
    (tmp_path / "survey.csv").touch()
    status, printed = run("first", "--long", "--data", str(tmp_path), "--", "--full")
    assert status == 0
    assert "3 ran, 0 skipped, 0 failed" in printed
    given = (tmp_path / "out" / "first" / "survey.log").read_text().strip()
    assert given == f"--output {tmp_path / 'out' / 'first'} --full --data {tmp_path}"
    assert "1 ran" in run("experiments/first/slow.py")[1]
    assert "first/slow About first/slow. [an hour]" in run("--list")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["quick"], "Did you mean first/quick?"), (["--data", "nowhere"], "is not a folder")],
)
def test_a_wrong_command_runs_nothing(run, capsys, tmp_path, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
