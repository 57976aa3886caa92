import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin when the cores are busy

import jaxmarriage  # noqa: F401  (float64 must be on before any test makes an array)

ROOT = Path(__file__).parent.parent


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
