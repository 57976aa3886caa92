"""Solve, estimate and question structural models of marriage and divorce in JAX.

Importing the package switches JAX to float64, and touches no other global. The public names load
on first use, so that a script pays only for the models and libraries that it needs.
"""

import importlib
import re
import sys
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_HOMES = {name: home for home, name in re.findall(r"^from (\S+) import \(?\s*(\w+)", _STUB, re.M)}
__all__ = sorted(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = importlib.import_module(_HOMES[name])
    if name not in vars(home):
        importlib.import_module(f"{home.__name__}.{name}")
    globals()[name] = vars(home)[name]
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


def _started_as_command() -> bool:
    """The command line loads JAX itself, after parsing, so that `--help` appears at once."""
    program = sys.argv[0] if sys.argv else ""
    return __name__ in sys.orig_argv if program == "-m" else Path(program).stem == __name__


if not _started_as_command():
    importlib.import_module(f"{__name__}.core")
