"""`estimate`, `diagnose` and `report`."""

from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import jaxmarriage as jm
from tests.toys import Hazards

HAZARDS = "tests.toys:Hazards"
ESTIMATE = f"estimate {HAZARDS} --targets moments.csv --free divorce_rate=0:1"


class Trend(jm.Model):
    year: jax.Array = jm.parameter(2000.0)
    level: jax.Array = jm.parameter(1.0)
    slope: jax.Array = jm.parameter(0.1)

    def default_free(self):
        return ("level", "slope")

    def moments(self):
        return {"<script>": self.level + self.slope * (self.year - 2000)}

    def log_likelihood(self, data):
        return -0.5 * jnp.square(data["x"] - self.level)


TREND = f"{__name__}:Trend"


@pytest.fixture(autouse=True)
def moments(run):
    Path("moments.csv").write_text("Moment;Estimate;Std. Err.\nmarried;0,8;0,01\n")


def estimates():
    return pd.read_csv("out/estimates.csv", index_col=0)


def test_estimate_stops_resumes_and_is_diagnosed(run):
    stopped = run(f"{ESTIMATE} --time-budget 1e-9")
    assert (stopped.code, stopped.record["status"]) == (5, "incomplete")
    assert "--resume" in run(ESTIMATE).err
    assert "another problem" in run(f"{ESTIMATE} --resume --set marriage_rate=0.2").err
    done = run(f"{ESTIMATE} --resume")
    assert (done.code, done.err) == (0, "")
    # married = m / (m + d), so d = m (1 / married - 1), with derivative -m / married**2.
    assert list(estimates().iloc[0, :2]) == pytest.approx([0.025, 0.1 / 0.64 * 0.01], rel=1e-6)
    assert "moments.csv" in done.record["inputs"]
    assert "divorce_rate" in Path("out/report.html").read_text()

    assert "--uses" in run("diagnose out", output="unread").err
    assert run(f"diagnose out --uses {HAZARDS}", output="checks").code == 0
    sensitivity = pd.read_csv("checks/sensitivity.csv", index_col=0)
    assert sensitivity.loc["divorce_rate", "married"] == pytest.approx(-0.1 / 0.64)


def test_years_in_the_targets_become_scenarios_and_names_stay_text(run):
    Path("years.csv").write_text("name,1990,2010\n<script>,1,5\n")
    assert run(f"estimate {TREND} --targets years.csv").code == 0
    assert list(estimates().iloc[:, 0]) == pytest.approx([3, 0.2])
    report = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script" not in report


def test_likelihood_on_a_panel(run):
    Path("panel.csv").write_text("y\n1\n2\n3\n6\n")
    assert run(f"estimate {TREND} --panel panel.csv --free level --read columns.x=y").code == 0
    assert list(estimates().iloc[0, :2]) == pytest.approx([3, 0.5])


def test_model_is_diagnosed_and_reported_without_a_fit(run):
    assert run(f"diagnose {HAZARDS} --option exact=false").code == 0
    assert not jm.load("out/diagnosis.npz", Hazards).identified
    assert run(f"report {HAZARDS}", output="page").code == 0
    assert "marriage_rate" in Path("page/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"estimate {HAZARDS}", "--targets"),
        (f"estimate {HAZARDS} --targets moments.csv", "--free: marriage_rate, divorce_rate"),
        (f"estimate {HAZARDS} --panel moments.csv", "no likelihood"),
        (f"{ESTIMATE} --read decimal=.", "'0,8' in row 2"),
        (f"{ESTIMATE} --optimiser newton", "Did you mean"),
        (f"{ESTIMATE} --option max_evaluation=3", "Did you mean 'max_evaluations'"),
        (f"{ESTIMATE} marriage_rate", "free"),
    ],
)
def test_bad_estimation_is_refused(run, line, message):
    outcome = run(line)
    assert outcome.code == 2
    assert message in outcome.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_continuous_time_is_estimated_on_its_own_moments(run):
    line = "continuous-time --preset small"
    assert (
        run(
            f"sweep {line} --over year=1950,1975,2000 --keep married,prob_divorce,prob_marriage",
            "truth",
        ).code
        == 0
    )
    jm.write_csv(pd.read_csv("truth/sweep.csv").iloc[:, :4], "own.csv")
    truth = jm.ContinuousTime.preset("small")
    assert (
        run(f"estimate {line} --targets own.csv --set quality_mean={truth.quality_mean * 1.2}").code
        == 0
    )
    found = estimates().iloc[:, 0]
    assert found.to_dict() == pytest.approx(
        {n: float(getattr(truth, n)) for n in truth.default_free()}, rel=1e-4
    )
