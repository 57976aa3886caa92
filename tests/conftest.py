import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin when the cores are busy
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")  # Each worker has one core.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Workers may share a card.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # This speeds lowering,

import jax
import jaxtyping

import jaxmarriage  # noqa: F401  (float64 must be on before any test makes an array)
import tests.shapes  # noqa: F401  (the hook finds it by name)

# These run once for each trace, so checking their shapes costs little.
jaxtyping.install_import_hook(
    ["jaxmarriage.numerics", "jaxmarriage.models", "jaxmarriage.cohorts.tree"], "tests.shapes.check"
)

gc.set_threshold(200_000, 20, 50)  # and this tracing, each by a fifth.

ROOT = Path(__file__).parent.parent
SLOW_TO_RUN = ("limited_commitment", "state_economy")
"""Folders that solve so often that optimised machine code repays its compilation."""


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside data, which the repository does not hold."""
    folder = Path(os.environ.get("JAXMARRIAGE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the outside data are absent; point JAXMARRIAGE_DATA at their folder")
    return folder


@pytest.fixture(scope="session")
def reference_folder():
    return ROOT / "tests" / "reference"


def room(item):
    """The top folder of a test, or its model's."""
    folders = item.path.parent.relative_to(ROOT).parts
    return folders[: 3 if "models" in folders else 2][-1]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each room to one worker, since its tests share compiled programs.

    Workers take the groups with the most tests first. Tests that start their own process name a
    group each, so they come last and even out the two workers' loads.
    """
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(room(item)))
        if room(item) in SLOW_TO_RUN or item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.optimised)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Skip LLVM's optimiser, also in child processes, unless the test is marked `optimised`.

    That takes a third to a half off compiling, but the large models then run five times slower.
    """
    plain = not item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", plain)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(plain)


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """Free a finished folder's programs, which would otherwise pile up in memory.

    Each kernel also takes memory maps, and Linux ends a process that has 65,530 of them.
    """
    maps = Path("/proc/self/maps")
    crowded = (
        (item.get_closest_marker("optimised") or room(item) == "family")
        and maps.exists()
        and maps.read_bytes().count(b"\n") > 40_000
    )
    if crowded or (nextitem is not None and room(nextitem) != room(item)):
        jax.clear_caches()
