import base64
import re
from html.parser import HTMLParser

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage import report
from jaxmarriage.report.section import Section

MARKUP = '<script>alert("x")</script> $\\nope$ {{ 1 + 1 }}'


class Hazards(jm.Model):
    marriage_rate: jax.Array = jm.parameter(0.1, lower=0.0, doc=MARKUP)
    divorce_rate: jax.Array = jm.parameter(0.05, lower=0.0)

    def labels(self):
        return {"duration": (1, 5, 10)}

    def axes(self):
        return {"survival": ("duration",)}

    def moments(self):
        return {
            MARKUP: self.marriage_rate / (self.marriage_rate + self.divorce_rate),
            "survival": jnp.exp(-self.divorce_rate * jnp.array([1.0, 5.0, 10.0])),
        }


class Spells(jm.Model):
    rate: jax.Array = jm.parameter(0.1, above=0.0)

    def log_likelihood(self, data):
        return jnp.log(self.rate) - self.rate * data["years"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.text = path.read_text(encoding="utf-8"), [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


@pytest.fixture(scope="module")
def fit():
    data = {MARKUP: 0.7, "survival": [0.8, 0.75, 0.7]}
    targets = jm.Targets(data, standard_errors=[0.01] * 4)
    return jm.estimate(Hazards(), targets, ["marriage_rate", "divorce_rate"], "optimal")


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    table = pd.DataFrame({MARKUP: [MARKUP], "share": [np.nan]})
    extra = Section(MARKUP, MARKUP, [report.figure()[0]], [table], [MARKUP], MARKUP)
    path = tmp_path_factory.mktemp("report") / "new" / "report.html"
    return Page(jm.write_report(fit, path, title=MARKUP, notes=MARKUP, sections=[extra]))


def test_a_users_fit_shows_its_estimates_and_its_misfit(fit, page):
    for number in (*fit.estimates, *fit.standard_errors, *fit.moment_frame()["z"]):
        assert f"{number:.4g}" in page.text
    assert "The data reject the model" in page.text
    assert "largest miss is survival[duration=1]" in page.text


def test_text_stays_text(page):
    assert not page.all("script")
    assert page.text.count(MARKUP) >= 12


def test_nothing_is_loaded_from_elsewhere(page):
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not re.search(r"url\(|@import|https?://", page.source)
    assert len(page.all("img")) == 4
    for image in page.all("img"):
        assert base64.b64decode(image["src"].partition(",")[2]).startswith(b"\x89PNG")


def test_the_fit_plot_draws_the_models_moments_and_the_gaps(fit):
    series, gaps = fit.plot().axes
    np.testing.assert_allclose(series.lines[0].get_xydata().T, [[1, 5, 10], fit.moments[1:]])
    assert gaps.containers[0][0].get_width() == pytest.approx(fit.moment_frame()["z"].iloc[0])


def test_the_diagnosis_plot_has_a_unit_column_for_each_parameter(fit):
    cells = jm.diagnose(fit, exact=False).plot().axes[1].images[0].get_array()
    np.testing.assert_allclose(np.linalg.norm(cells, axis=0), [1, 1])
    assert np.all(cells[1:, 1] < 0)  # more survival means less divorce


@pytest.mark.parametrize("kind", ["slices", "profiles"])
def test_the_objective_is_least_at_the_estimate(fit, kind):
    panel = jm.diagnose(fit, exact=False).plot(kind=kind, names=["divorce_rate"], points=5).axes[0]
    x, objective = panel.lines[0].get_xydata().T
    assert (x[objective.argmin()], objective.min()) == pytest.approx((fit.x[1], fit.objective))


def test_only_the_moments_that_a_parameter_moves_have_a_slope(fit):
    diagnosis = jm.diagnose(fit, exact=False)
    lines = diagnosis.plot(kind="moments").axes[0].lines[:4]
    assert [np.ptp(line.get_ydata()) > 0 for line in lines] == [True, False, False, False]
    with pytest.raises(jm.InputError, match="slices"):
        diagnosis.plot(kind="slice")


def test_a_users_solution_and_sweep_are_drawn():
    survival, numbers = Hazards().solve().plot().axes
    np.testing.assert_allclose(survival.lines[0].get_ydata(), np.exp([-0.05, -0.25, -0.5]))
    assert numbers.patches[0].get_width() == pytest.approx(2 / 3)

    sweep = jm.sweep(Hazards(), marriage_rate=[0.3, 0.1], divorce_rate=[0.1, 0.2], grid=True)
    lines = {line.get_label(): line.get_xydata() for line in sweep.plot().axes[0].lines}
    np.testing.assert_allclose(lines["divorce_rate=0.2"], [[0.1, 1 / 3], [0.3, 0.6]])
    with pytest.raises(jm.InputError, match="survival"):
        sweep.plot(moments=["survivl"])


def test_a_search_cut_short_is_not_passed_off_as_an_estimate(fit, tmp_path):
    targets = jm.Targets(dict(zip(fit.targets.names, fit.targets.values, strict=True)))
    with pytest.warns(jm.ModelWarning):
        short = jm.estimate(Hazards(), targets, list(fit.names), max_evaluations=3)
    text = Page(jm.write_report(short, tmp_path / "report.html")).text
    assert "did not converge" in text
    assert "no standard errors" in text


def test_a_likelihood_is_reported(tmp_path):
    found = jm.estimate(Spells(), pd.DataFrame({"years": [2.0, 4.0, 6.0]}), ["rate"])
    page = Page(jm.write_report(found, tmp_path / "report.html"))
    assert "Maximum likelihood" in page.text
    assert "0.25" in page.text
    assert found.plot().axes[0].lines[0].get_xdata() == pytest.approx([0.25])


def test_a_model_is_solved_and_other_things_are_refused(tmp_path):
    assert "0.6667" in Page(jm.write_report(Hazards(), tmp_path / "report.html")).text
    with pytest.raises(jm.InputError, match="a fit, a solution or a model"):
        jm.write_report("fit.npz", tmp_path / "other.html")
    with pytest.raises(jm.InputError, match="Section"):
        jm.write_report(Hazards(), tmp_path / "other.html", sections=["text"])
    assert not (tmp_path / "other.html").exists()
