"""The manual builds strictly, and each page's code runs as written, in order, in an empty folder.

CONTRIBUTING.md says how each kind of block is treated.
"""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import manual_hooks
import nbformat
import pytest
from mkdocs.exceptions import PluginError

import jaxmarriage as jm
from jaxmarriage.cli import parser
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
STUDIES = [page for page in PAGES if page.parent.name == "gallery" and page.stem != "index"]
FENCE = re.compile(
    r"^(?:<!-- not run: (?P<excuse>[^\n]+) -->\n+)?"
    r'```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<code>.*?)^```$',
    re.MULTILINE | re.DOTALL,
)
LONG_PAGES = (
    "cohorts",
    "command-line",
    "family",
    "limited-commitment",
    "limited-commitment-extensions",
    "search-matching",
    "state-economy",
    "two-earners",
)
"""Each compiles for a minute or two, for which CI has no room."""
MODEL_PAGES = (
    *("continuous-time", "dynamic-matching", "limited-commitment"),
    *("search-matching", "state-economy", "two-earners"),
)
ONE_BUILD = pytest.mark.xdist_group("site")
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
SHELLS = ("sh", "bash")
PROJECT_PATH = re.compile(r"(?<![\w/])(?:scripts|experiments|examples|tests)/[\w./-]*\w")
PRODUCT_COMMAND = re.compile(r"(?:^|[\s/])jaxmarriage +(.*)")


class Block(NamedTuple):
    excuse: str | None
    language: str
    title: str | None
    code: str


def blocks(text):
    return [Block(**match.groupdict()) for match in FENCE.finditer(text)]


def lines(block):
    return block.code.replace("\\\n", " ").splitlines()


def program(text):
    """A page as one Python script. The main job is too long; `scripts/check_package` runs it."""
    steps = []
    for block in (block for block in blocks(text) if not block.excuse):
        if block.title:
            steps.append(f"__import__('pathlib').Path({block.title!r}).write_text({block.code!r})")
        elif block.language == "python":
            steps.append(block.code)
        elif block.language in SHELLS:
            steps += [
                f"__import__('subprocess').run(['bash', '-ec', {line!r}], check=True)"
                for line in lines(block)
                if re.match(r"jaxmarriage (?!demo\b)", line)
            ]
    return "\n".join(steps)


def run(text, folder):
    (folder / "page.py").write_text(program(text))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env={**os.environ, "PATH": path, "XDG_CACHE_HOME": str(folder / ".cache")},
        capture_output=True,
        text=True,
    )


def check_shell(block):
    syntax = subprocess.run(["bash", "-n"], input=block.code, capture_output=True, text=True)
    assert syntax.returncode == 0, syntax.stderr
    for path in PROJECT_PATH.findall(block.code):
        assert (ROOT / path).exists(), f"{path} is not in the repository"
    for line in lines(block):
        if command := PRODUCT_COMMAND.search(re.sub(r"(^|\s)#.*", "", line)):
            arguments = re.split(r"[;|&>]", command[1])[0]
            arguments = re.sub(r"\$\{?\w+\}?", "1", arguments)
            try:
                parser.parse(shlex.split(arguments))
            except SystemExit as stop:
                assert not stop.code, f"the command line refuses: {line}"  # noqa: PT017


def runnable():
    for page in PAGES:
        if code := program(page.read_text()):
            large = re.search(r"state.?economy|limited.?commitment", code, re.IGNORECASE)
            marks = [pytest.mark.xdist_group(page.stem), *[pytest.mark.optimised] * bool(large)]
            marks += [pytest.mark.slow] * (page.stem in LONG_PAGES)
            yield pytest.param(page, marks=marks, id=page.stem)


@pytest.mark.parametrize("page", list(runnable()))
def test_the_examples_run(page, tmp_path):
    child = run(page.read_text(), tmp_path)
    assert child.returncode == 0, child.stderr
    assert page not in STUDIES or "ModelWarning" not in child.stderr, child.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_what_cannot_run_is_at_least_well_formed(page):
    found, fences = blocks(page.read_text()), re.findall(r"(?m)^\s*```", page.read_text())
    assert len(fences) == 2 * len(found), "a block is indented, unclosed or oddly headed"
    for block in found:
        assert block.language, "name each block's language; `text` is for output"
        if block.language == "python":
            ast.parse(block.code)
        elif block.language in SHELLS:
            check_shell(block)


@pytest.mark.parametrize(
    "line", ["jaxmarriage solve --presets small", "srun jaxmarriage solves", "scripts/tests", "if"]
)
def test_a_wrong_shell_line_is_caught(line):
    with pytest.raises(AssertionError):
        check_shell(Block("needs a cluster", "sh", None, line))


def test_a_failing_command_fails_its_page(tmp_path):
    page = '```csv title="a.csv"\n1\n```\n```sh\njaxmarriage --version && grep 2 a.csv\n```\n'
    child = run(page, tmp_path)
    assert jm.__version__ in child.stdout
    assert "exit status 1" in child.stderr


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The manual, built strictly."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    child = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    return folder


@ONE_BUILD
def test_the_site_loads_nothing_from_the_network(site):
    loaded = re.compile(
        r"""(?:<link\b[^>]*\bhref=|\bsrc=|url\(|@import )["']?((?:https?:)?//[^"')\s]+)"""
    )
    files = [*site.rglob("*.html"), *site.rglob("*.css"), site / "search" / "main.js"]
    assert len(files) > len(PAGES) - 2
    assert [url for file in files for url in loaded.findall(file.read_text())] == []


@ONE_BUILD
def test_the_site_has_the_whole_api(site):
    api = "".join(page.read_text() for page in site.glob("api/*.html"))
    shown = set(re.findall(r'id="jaxmarriage\.(?:\w+\.)*(\w+)"', api))
    names = {name for name in jm.__all__ if not isinstance(getattr(jm, name), ModuleType)}
    assert names - shown == set(), "give each a docstring, and a line in docs/api"


@ONE_BUILD
@pytest.mark.parametrize("name", MODEL_PAGES)
def test_a_model_has_its_equations_states_timing_and_figure(site, name):
    source = (ROOT / "docs" / "models" / f"{name}.md").read_text()
    built = (site / "models" / f"{name}.html").read_text()
    assert built.count('<div class="equation"><math') == source.count("$$") // 2 > 3
    assert "$" not in built.partition('role="main"')[2].partition("<footer")[0]
    assert 'id="states-and-timing"' in built
    assert re.search(r'<div class="timing">\s*<ol>', built)
    assert f'src="../images/models/{name}.png"' in built


@ONE_BUILD
@pytest.mark.parametrize("page", STUDIES, ids=lambda page: page.stem)
def test_a_study_shows_its_figure_and_downloads_with_the_code_that_runs(site, page):
    built = (site / "gallery" / f"{page.stem}.html").read_text()
    assert f'href="{page.stem}.ipynb"' in built
    assert f'src="../images/gallery/{page.stem}.png"' in built
    notebook = nbformat.read(site / "gallery" / f"{page.stem}.ipynb", 4)
    nbformat.validate(notebook)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert code == [x.code.strip() for x in blocks(page.read_text()) if x.language == "python"]
    assert not any("](../" in cell.source or "```" in cell.source for cell in notebook.cells)


def test_equations_avoid_the_escapes_that_github_reads_as_markdown():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for tex in re.findall(r"\$\$[^$]+\$\$|\$[^$\n]+\$", prose):
            assert not re.search(r"\\[^a-zA-Z ]|\*", tex), f"{page.name}: spell it out in {tex}"


def test_wrong_tex_stops_the_build():
    with pytest.raises(PluginError, match="betta"):
        manual_hooks.on_page_content(r'<span class="arithmatex">\(\betta\)</span>')


@ONE_BUILD
def test_search_has_its_index_as_a_script(site):
    script = (site / "search" / "search_index.js").read_text()
    sections = json.loads(script.removeprefix("var searchIndex = ").removesuffix(";"))["docs"]
    assert "models/two-earners.html#equations" in {section["location"] for section in sections}
    assert "search_index.js" in (site / "search" / "main.js").read_text()
    assert 'src="./search/main.js"' in (site / "search.html").read_text()


@ONE_BUILD
@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_search_works_from_disk(site, tmp_path):
    flags = [
        *("--headless", "--disable-gpu", "--dump-dom", "--virtual-time-budget=5000"),
        *("--disable-background-networking", "--disable-component-update", "--no-first-run"),
        *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"),
        f"--user-data-dir={tmp_path}",
        *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium has none for root
    ]
    address = f"{(site / 'search.html').as_uri()}?q=housework:"
    child = subprocess.run([BROWSER, *flags, address], capture_output=True, text=True, timeout=120)
    assert '<article><h3><a href="models/two-earners.html#' in child.stdout, child.stderr
