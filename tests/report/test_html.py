import base64
import re

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage import report
from jaxmarriage.report.section import Section
from tests.report.subjects import MARKUP, Hazards, Page, Spells


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    table = pd.DataFrame({MARKUP: [MARKUP], "share": [np.nan]})
    extra = Section(
        MARKUP, MARKUP, [report.figure()[0]], [table], [MARKUP], MARKUP, {MARKUP: table}
    )
    path = tmp_path_factory.mktemp("report") / "new" / "report.html"
    return Page(jm.write_report(fit, path, title=MARKUP, notes=MARKUP, sections=[extra]))


def test_a_users_fit_shows_its_estimates_and_its_misfit(fit, page):
    for number in (*fit.estimates, *fit.standard_errors, *fit.moment_frame()["z"]):
        assert f"{number:.4g}" in page.text
    assert "The data reject the model" in page.text
    assert "largest miss is survival[duration=1]" in page.text


def test_text_stays_text(page):
    assert not page.all("script")
    assert page.text.count(MARKUP) >= 15


def test_nothing_is_loaded_from_elsewhere(page):
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not re.search(r"url\(|@import|https?://", page.source)
    assert len(page.all("img")) == 4
    for image in page.all("img"):
        assert base64.b64decode(image["src"].partition(",")[2]).startswith(b"\x89PNG")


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


@pytest.mark.slow
def test_hundreds_of_moments_are_summed_up_and_none_is_lost(wide_fit, tmp_path):
    page = Page(jm.write_report(wide_fit, tmp_path / "report.html"))
    gaps = wide_fit.moments[:51] - wide_fit.targets.values[:51]
    assert f"college_men51{np.sqrt(np.mean(gaps**2)):.4g}" in page.text
    assert all(name in page.text for name in wide_fit.targets.names)
    unfolded = Page(re.sub(r"(?s)<details>.*?</details>", "", page.source))
    assert len(unfolded.all("tr")) < 120


def test_the_summary_gathers_the_model_the_data_the_findings_and_the_alerts(fit, tmp_path):
    extra = Section("Mine", alerts=["Mind the gap."], finding="Rates rose.")
    text = Page(jm.write_report(fit, tmp_path / "report.html", sections=[extra])).text
    summary = text[text.index("This report is of") :].partition("Mind the gap.")[0]
    assert "This report is of Hazards, estimated." in summary
    assert "The data are 4 moments" in summary
    assert f"marriage_rate = {fit.x[0]:.3g} (standard error" in summary
    assert summary.index("Rates rose.") < summary.index("What not to trust. J test")
    assert text.count("Mind the gap.") == 2
