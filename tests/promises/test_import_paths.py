"""Every import path that a release's manual, examples or experiments showed."""

import importlib
import subprocess
import sys

import pytest

SHOWN = {
    "core": "with_derivative",
    "core.sharding": "sharded_map keeping_devices",
    "data": "us_marriage",
    "data.shi_figures": "national published event_study",
    "data.us_marriage": "moments covariance NOTES",
    "data.us_states": "STATES populations reform_years",
    "data.writing": "to_latex",
    "estimation.event_study": "event_study_arrays",
    "numerics.egm": "egm InverseMarginalUtility grid_search",
    "numerics.envelope": "upper_envelope",
    "numerics.interpolation": """Bracket centred_slope count_below deposit interpolate locate
        locate_even locate_fixed materialise read read_finite take""",
    "report": "event_table fit_table",
    "report.plots.state_economy": "report_sections",
    "models.continuous_time": "ContinuousTime",
    "models.dynamic_matching": "DynamicMatching",
    "models.limited_commitment": "LimitedCommitment",
    "models.search_matching": "SearchMatching",
    "models.state_economy": "StateEconomy",
}


@pytest.mark.parametrize("path", SHOWN)
def test_a_path_still_imports(path):
    module = importlib.import_module(f"jaxmarriage.{path}")
    assert [name for name in SHOWN[path].split() if not hasattr(module, name)] == []


def test_a_dotted_path_needs_no_import_of_its_own():
    script = "import jaxmarriage as j; j.core.sharding.sharded_map, j.data.us_states.STATES"
    subprocess.run([sys.executable, "-c", script], check=True)
