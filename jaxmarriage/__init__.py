"""Solve, estimate and question structural models of marriage and divorce in JAX.

Importing the package switches JAX to float64, and touches no other global. The public names load
on first use, so that a script pays only for the models and libraries that it needs.
"""

import importlib
import sys
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core": """Constraint ConvergenceError DataError EstimationError InputError JaxMarriageError
        Model ModelWarning Panel Part PrecisionError Preset Sample Solution Status StorageError load
        parameter save setting""",
    "core.storage.cache": "use_cache",
    "core.devices.choice": "use_cpu_devices",
    "numerics.solvers.fixed_point": "fixed_point",
    "numerics.solvers.roots": "find_root",
    "numerics.solvers.linear": "Iterative",
    "parallel": "Scenarios Sweep sweep",
    "parallel.cluster": "join_cluster",
    "models.continuous_time": "ContinuousTime DiscreteTime",
    "models.dynamic_matching": "DynamicMatching",
    "models.limited_commitment": "LimitedCommitment",
    "models.search_matching": "SearchMatching",
    "models.state_economy": "StateEconomy",
    "estimation": """Diagnosis Fit GaussNewton Likelihood Multistart NelderMead Optax Optimiser
        Problem QuasiNewton Simulated Targets Tempering diagnose estimate""",
    "estimation.search.levenberg": "LevenbergMarquardt",
    "estimation.regressions.event_study_frame": "event_study",
    "estimation.regressions.regression": "regress",
    "numerics.grids.egm": "InverseMarginalUtility egm grid_search",
    "numerics.grids.envelope": "upper_envelope",
    "data.options": "DataWarning Limits",
    "data.readers.person_panel": "PanelSchema PersonPanel read_person_panel",
    "data.schema": "Column",
    "data.readers.state_panel": "read_state_panel",
    "data.readers.table": "read_table",
    "data.writing": "write_csv",
    "report.tile_map": "tile_map",
    "report.html": "write_report",
}
_NAMES = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = {
    home.rpartition(".")[2]: home
    for home in (
        *(home for home in _HOMES if home.startswith("models.")),
        *(
            "data",
            "data.us.shi_figures",
            "data.us.us_marriage",
            "data.us.us_states",
            "estimation",
            "numerics",
            "report",
        ),
    )
}
__all__ = sorted([*_NAMES, *_MODULES])  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_NAMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


def _started_as_command() -> bool:
    """The command line loads JAX itself, after parsing, so that `--help` appears at once."""
    program = sys.argv[0] if sys.argv else ""
    return __name__ in sys.orig_argv if program == "-m" else Path(program).stem == __name__


if not _started_as_command():
    importlib.import_module(f"{__name__}.core")
