"""The examples against their references, and a family model as an ordinary model."""

import jax
import numpy as np
import pytest
from discovery import example

import jaxmarriage as jm
from baselines.retirement import consumption
from jaxmarriage import family as fm
from reference_checks import load_cases
from tests.conftest import ROOT
from tests.lowering import assert_lowers_for_cuda

Unions = example("unions").Unions
Retirement = example("retirement").Retirement
DivorceLaw = example("divorce_law").DivorceLaw
REFERENCE = ROOT / "tests" / "reference"


@pytest.mark.parametrize("name", ["unions", "divorce_law", "retirement"])
def test_an_example_is_short_and_uses_only_public_names(name):
    lines = (ROOT / "examples" / f"{name}.py").read_text().splitlines()
    assert len(lines) < 120
    ours = {line for line in lines if "import" in line and "jaxmarriage" in line}
    assert ours == {"import jaxmarriage as jm", "from jaxmarriage import family as fm"}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[] if case.name == "mutual" else pytest.mark.slow)
        for name in ("unions", "consent")
        for case in load_cases(REFERENCE / f"{name}.json")
    ],
)
def test_the_reference_cases(case):
    outcome = case.check()
    assert outcome.passed, outcome


def retirement_errors(nodes, **changes):
    model, cash = Retirement(asset_nodes=nodes, **changes), np.linspace(25, 380, 711)
    gross, terms = 1 + float(model.interest_rate), (float(model.wage), float(model.work_cost))
    exact = np.array(
        [consumption(20 - t, cash, float(model.discount_factor), gross, *terms) for t in range(20)]
    )
    states = {"woman.worked": 1, "assets": (cash - terms[0]) / gross}
    found = fm.household_at(model.solve(), "single_woman", np.arange(20)[:, None], states)
    return np.asarray(found["spending"]), exact


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {"interest_rate": 0.02, "discount_factor": 0.95, "work_cost": 0.7},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_retirement_converges_to_its_closed_form_jumps_included(changes):
    (coarse, exact), (fine, _) = (retirement_errors(nodes, **changes) for nodes in (250, 4000))
    assert abs(fine / exact - 1).mean() < min(2e-4, abs(coarse / exact - 1).mean() / 8)
    # Consumption falls wherever more wealth brings retirement a period closer.
    jumps, falls = np.diff(exact[10]) < -0.5, np.diff(fine[10])
    assert jumps.sum() >= 8
    beside = np.convolve(falls, np.ones(3), "same")
    np.testing.assert_allclose(
        beside[jumps], np.convolve(np.diff(exact[10]), np.ones(3), "same")[jumps], rtol=0.1
    )
    assert not (falls < 0)[np.convolve(jumps, np.ones(3), "same") == 0].any()


@pytest.fixture(scope="module")
def small():
    return Retirement(asset_nodes=250)


def test_a_solution_is_labelled_saved_and_drawn(small, tmp_path):
    solution = small.solve()
    assert solution.to_frame("single_woman.value").index.names == ["age", "woman.worked", "assets"]
    assert solution.to_frame("single_woman.euler_error").index.name == "age"
    assert small.size().states == {"single_woman": 500}
    solution.save(tmp_path / "solution")
    opened = jm.load(tmp_path / "solution", Retirement)
    np.testing.assert_array_equal(opened["single_woman.savings"], solution["single_woman.savings"])
    assert opened.plot().axes
    reformed = small.reform(age=5, wage=25.0).reform(age=9, known_from=7, wage=10.0)
    reformed.save(tmp_path / "model")
    opened = jm.load(tmp_path / "model", Retirement).replace({"reform2.wage": 12.0, "wage": 21.0})
    assert [float(x.value) for name, x in opened.parameters().items() if "wage" in name] == [
        21,
        25,
        12,
    ]
    assert "reform2.wage" in repr(opened)


@pytest.mark.parametrize("kind", [Unions, pytest.param(DivorceLaw, marks=pytest.mark.slow)])
def test_the_solve_and_its_gradient_lower_for_cuda(kind):
    assert_lowers_for_cuda(jax.value_and_grad(lambda m: m.moments()["entry_value_women"]), kind())


@pytest.mark.slow
def test_it_is_swept_estimated_diagnosed_and_reported(tmp_path):
    model = Unions().reform(age=4, unilateral=1.0, support=0.3)
    swept = jm.sweep(model, {"reform.support": [0.1, 0.3]})
    moments = model.moments()
    np.testing.assert_allclose(swept["divorces"][1], moments["divorces"], atol=1e-10)
    assert abs(swept["divorces"][0] - moments["divorces"])[4:].min() > 1e-5
    np.testing.assert_allclose(swept["divorces"][0][:4], moments["divorces"][:4], atol=1e-10)

    cells = {f"{x}[age={t}]": moments[x][t] for x in ("married", "divorces") for t in range(3, 8)}
    # Marriage rises with support up to 0.2 and then falls, so 0.1 is a second, local minimum.
    start = model.replace({"divorce_cost": 0.5, "reform.support": 0.24})
    fit = jm.estimate(
        start, jm.Targets(cells, standard_errors=1e-3), free=["divorce_cost", "reform.support"]
    )
    np.testing.assert_allclose(fit.estimates, [0.9, 0.3], atol=1e-5)
    jm.write_report(fit, tmp_path / "report.html")
    assert "reform.support" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_unilateral_divorce_comes_as_a_surprise_and_the_division_of_property_matters():
    by_title = DivorceLaw().reform(age=40, unilateral=1.0)
    title, equal = by_title.moments(), by_title.replace(equal_division=1.0).moments()
    never = by_title.replace({"reform.unilateral": 0.0}).moments()
    for name in ("divorce_rate", "wives_work", "couples_savings"):
        np.testing.assert_allclose(title[name][:4], never[name][:4], atol=1e-12)
    # Under consent power never moves. A wife with a claim to half has more, and works less.
    np.testing.assert_allclose(never["power"], 0.4)
    assert (equal["power"] > title["power"])[5:].all()
    assert equal["wives_work"][4:10].mean() < title["wives_work"][4:10].mean()
