"""Imports point down the list of rooms, never up and never between two models."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest

import jaxmarriage as jm
from tests.conftest import ROOT

BELOW = {
    "core": set(),
    "numerics": {"core"},
    "parallel": {"core"},
    "data": {"core"},
    "estimation": {"core", "numerics", "parallel", "data"},
    "family": {"core", "numerics"},
    "cohorts": {"core", "numerics", "parallel", "estimation", "family"},
    "models": {"core", "numerics", "parallel", "data", "family", "cohorts"},
    "estimates": {"core", "data", "estimation", "models"},
    "report": {"core", "numerics", "parallel", "data", "estimation", "models", "estimates"},
    "cli": {"core", "numerics", "parallel", "data", "estimation", "models", "estimates", "report"},
}
FOR_MODELS = {"regressions", "Targets"}
PACKAGE = ROOT / "jaxmarriage"


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def breaches(place, source):
    room, found = place[0], []
    for package, *path in imported(source):
        if package != "jaxmarriage":
            continue
        if room == "models" and path[:1] == ["models"]:
            allowed = path[1] == place[1]
        elif room == "models" and path[:1] == ["estimation"]:
            allowed = path[1] in FOR_MODELS
        else:
            top = not path or path[0] not in BELOW
            allowed = room in ("cli", "report") if top else path[0] in {room, *BELOW[room]}
        found += [] if allowed else [".".join(path)]
    return found


def test_the_package_imports_only_downwards():
    files = [f.relative_to(ROOT / "jaxmarriage") for f in (ROOT / "jaxmarriage").glob("*/**/*.py")]
    assert {file.parts[0] for file in files} == set(BELOW)
    found = {str(f): breaches(f.parts, (ROOT / "jaxmarriage" / f).read_text()) for f in files}
    assert not {file: names for file, names in found.items() if names}


@pytest.mark.parametrize(
    ("place", "source"),
    [
        (("core",), "def f():\n    from jaxmarriage.numerics import roots"),
        (("estimation",), "import jaxmarriage.models.state_economy"),
        (("numerics",), "import jaxmarriage"),
        (("models", "state_economy"), "from jaxmarriage.models import search_matching"),
        (("models", "state_economy"), "from jaxmarriage.estimation.results.fit import Fit"),
    ],
)
def test_the_rule_catches_a_breach(place, source):
    assert breaches(place, source)


def circle(sources, for_types=False):
    """Modules that import one another in a ring, inside functions too; or None."""
    graph = {}
    for module, source in sources.items():
        if not for_types:
            source = re.sub(r"(?m)^if TYPE_CHECKING:\n(\n| .*\n)+", "if True:\n    pass\n", source)
        paths = [(".".join(path), ".".join(path[:-1])) for path in imported(source)]
        graph[module] = {whole if whole in sources else home for whole, home in paths} - {module}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def sources(folder):
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): file
        for file in folder.rglob("*.py")
    }
    return {name.removesuffix(".__init__"): file.read_text() for name, file in files.items()}


def test_no_import_runs_in_a_circle():
    assert circle(sources(PACKAGE)) is None


@pytest.mark.parametrize("room", sorted(set(BELOW) - {"models"}))
def test_only_a_model_needs_a_circle_for_its_types(room):
    assert circle(sources(PACKAGE / room), for_types=True) is None


def test_the_rule_catches_a_circle():
    ring = {"p.a": "from p import b", "p.b": "def f():\n    from p.a import name"}
    typed = ring | {"p.b": "if TYPE_CHECKING:\n    from p.a import Kind\n"}
    assert circle(ring)
    assert circle(typed, for_types=True)
    assert not circle(typed)


def test_every_folder_is_small_and_says_what_belongs_in_it():
    for top in ("jaxmarriage", "tests", "scripts", "experiments"):
        for folder in {file.parent for file in (ROOT / top).rglob("*.py")}:
            assert sum(path.is_file() for path in folder.iterdir()) <= 20, folder
            if top == "jaxmarriage":
                assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


def test_the_tests_mirror_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in (ROOT / "tests").rglob("*.py")}
    assert {str(f) for f in folders if not (PACKAGE / f).is_dir()} == {
        "cuda",
        "promises",
        "scripts",
    }


def internals(source):
    """The names that a file takes from the parts of JAX and Equinox that may change."""
    names = {".".join(path) for path in imported(source)}
    names |= {ast.unparse(x) for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Attribute)}
    unstable = r"jax\.(_src|extend|interpreters|core\.(?!Tracer))|jaxlib\._|(equinox|eqx)\.internal"
    return sorted(name for name in names if re.match(unstable, name))


def test_only_one_folder_uses_the_internals_of_jax():
    package = ROOT / "jaxmarriage"
    users = {file.parent for file in package.rglob("*.py") if internals(file.read_text())}
    assert users == {package / "core" / "internals"}


def test_experiments_use_only_public_names():
    for file in (ROOT / "experiments").rglob("*.py"):
        for package, *path in imported(file.read_text()):
            if package == "jaxmarriage" and path:
                public = path[-1] in jm.__all__ or (path[0] == "report" and len(path) == 2)
                assert public, f"{file} imports {path}"


def test_the_stub_shows_editors_every_public_name():
    stub, shown = ast.parse((ROOT / "jaxmarriage" / "__init__.pyi").read_text()), {}
    for node in (node for node in stub.body if isinstance(node, ast.ImportFrom)):
        for alias in node.names:
            assert alias.asname == alias.name, f"a stub exports only `{alias.name} as {alias.name}`"
            shown[alias.name] = getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
    assert sorted(shown) == jm.__all__
    assert [name for name in shown if shown[name] is not getattr(jm, name)] == []


def test_importing_switches_on_float64_and_nothing_else():
    script = """
import os, sys, warnings, jax
config, environment = dict(jax.config.values), dict(os.environ)
import jaxmarriage as jm
jm.ContinuousTime, jm.StateEconomy, jm.estimate
assert {k for k, v in config.items() if jax.config.values[k] != v} == {"jax_enable_x64"}
assert dict(os.environ) == environment
assert not jax.live_arrays()
assert not {"pandas", "matplotlib", "optax", "blackjax", "scipy.optimize"} & set(sys.modules)
"""
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
