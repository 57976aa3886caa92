"""An economy of cohorts against single cohorts that are reformed alone, and the reference."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from discovery import example
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage import family as fm
from reference_checks import check_file
from tests.cohorts.savers import Savers, surplus
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The horizon:jaxmarriage.ModelWarning")

YEARS = (2000, 2070)
SIZES = np.linspace(1.0, 2.0, 12)
REFORMS = {
    "law": jm.Reform({"unilateral": 1.0}, year={"OH": 2010, "TX": 2030}),
    "taste": jm.Reform({"curvature": 2.0}, year={"OH": 2030}, notice=10),
}


def build(**options):
    options = {
        "regions": {"OH": {}, "TX": {"meeting": 0.3}, "NY": {}},
        "population": [1, 2, 3],
        "cohort_size": SIZES,
        "paths": {"wage": np.full(8, 0.9)},
        "reforms": REFORMS,
    } | options
    return jm.Cohorts(Savers(), YEARS, **options)


@pytest.fixture(scope="module")
def solved():
    return build().solve()


def life(solution, name, region, entry):
    """One cohort's moment by age, for the years that are in the horizon."""
    years = (entry - 2000) // 10 + np.arange(4)
    table = np.asarray(solution[f"{name}_by_age_by_region"])[region]
    return table[years[years >= 0], np.flatnonzero(years >= 0)]


def test_the_reference_case_with_a_balanced_budget(reference_folder):
    (outcome,) = check_file(reference_folder / "unions-economy.json", None, ["balanced"])
    assert outcome.verdict == "ok", outcome.report(True)
    assert len((ROOT / "examples" / "unions_economy.py").read_text().splitlines()) < 30


def test_a_cohort_lives_through_its_regions_news(solved):
    """Ohio's cohort of 1990 meets the surprise at 30, the law at 40, and dies before the next."""
    alone = Savers().reform(age=30, wage=0.9).reform(age=40, unilateral=1.0).moments()
    for name in ("married", "divorce", "exits", "savings"):
        assert_allclose(life(solved, name, 0, 1990), alone[name][1:], atol=2e-6, err_msg=name)
        assert_allclose(solved[f"steady_{name}_by_age_by_region"][0, 0], alone[name][0], atol=1e-12)


@pytest.mark.slow
def test_an_announced_reform_and_a_regions_own_parameters(solved):
    ohio = (
        Savers(wage=0.9).reform(age=30, unilateral=1.0).reform(age=50, known_from=40, curvature=2.0)
    )
    texas = Savers(wage=0.9, meeting=0.3).reform(age=30, unilateral=1.0)
    for name in ("married", "divorce", "exits", "savings"):
        assert_allclose(life(solved, name, 0, 2000), ohio.moments()[name], atol=1e-9)
        assert_allclose(life(solved, name, 1, 2020), texas.moments()[name], atol=1e-9)


def test_the_nation_weights_regions_and_cohorts(solved):
    weights = np.array([1, 2, 3]) / 6
    by_age = np.tensordot(weights, solved["married_by_age_by_region"], 1)
    assert_allclose(solved["married_by_age"], by_age, atol=1e-14)
    for year in range(8):
        sizes = SIZES[year + 4 - np.arange(4)]
        assert solved["married"][year] == pytest.approx(by_age[year] @ sizes / sizes.sum())
    # A hazard pools those who divorce and those at risk, who were married the year before.
    at_risk = by_age[2, :-1] * SIZES[6:3:-1]
    pooled = at_risk @ np.asarray(solved["divorce_by_age"])[3, 1:] / at_risk.sum()
    assert solved["divorce"][3] == pytest.approx(pooled)
    assert solved.to_frame("savings_by_age_by_region").index.names == [
        "region",
        "year",
        "age",
        "works",
    ]


def test_without_its_forces_it_rests_and_the_decomposition_moves_one_at_a_time(solved):
    still = solved.model.only().solve()
    assert_allclose(
        still["married_by_age"], np.tile(still["steady_married_by_age"], (8, 1)), atol=1e-13
    )
    parts = solved.model.decompose()
    assert list(parts) == ["baseline", "wage", "law", "taste"]
    assert_allclose(parts["law"]["married_by_region"][2], still["married_by_region"][2], atol=1e-13)
    assert_allclose(parts["taste"]["exits"][:2], still["exits"][:2], atol=1e-13)
    assert abs(parts["taste"]["exits"][2] - still["exits"][2]) > 1e-6


def test_the_event_study_is_a_regression_with_fixed_effects(solved):
    outcome, since = (
        np.asarray(solved["married_by_region"]),
        np.arange(8) - np.array([[1], [3], [99]]),
    )
    columns = [(since >= 0) & (since < 3), (since >= 3) & (since < 6), since >= 6]
    columns += [np.broadcast_to(x, (3, 8)) for x in (*np.eye(8), *np.eye(3)[..., None])]
    root = np.sqrt(np.repeat([1, 2, 3], 8))
    design = np.reshape(columns, (-1, 24)).T * root[:, None]
    expected = np.linalg.lstsq(design, outcome.ravel() * root)[0][:3]
    assert_allclose(solved["event_married"][:3], expected, atol=1e-10)
    assert np.isnan(solved["event_married"][3:]).all()


def test_it_is_saved_drawn_and_mapped(solved, tmp_path):
    jm.save(solved, tmp_path / "economy.npz")
    again = jm.load(tmp_path / "economy.npz", Savers)
    assert_allclose(again.model.moments(again.guess)["married"], solved["married"], atol=1e-14)
    texts = [x.get_text() for x in again.map("married", 2030).axes[0].texts]
    assert f"TX\n{solved['married_by_region'][1, 3]:.3g}" in texts
    assert again.plot().axes[0].get_title() == "married"


def test_a_year_in_which_the_family_is_unsound_is_named(solved):
    with pytest.raises(jm.ConvergenceError, match=r"'TX' in the old steady state.*chance"):
        solved.model.replace({"region.meeting": {"TX": 1.4}}).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": {"wage": np.ones(5)}}, r"path.wage has shape \(5,\).*2000 to 2070, which is 8"),
        ({"paths": {"wage": {2000: 1.0}}}, "no value for the year 2010"),
        ({"paths": {"wage": [1, 1, -1, 1, 1, 1, 1, 1]}}, r"path.wage\[year=2020\] = -1"),
        ({"paths": {"wage": lambda family, year: 2035 - year}}, "year = 2040, wage = -5"),
        ({"paths": {"wage": lambda family, year: 1 if year > 2020 else 2}}, "path.wage.*jnp.where"),
        ({"paths": {"meeting": np.ones(8)}}, "would hide the regions' own"),
        ({"reforms": {"law": jm.Reform({"unilaterl": 1}, year=2010)}}, "Did you mean 'unilateral'"),
        (
            {"reforms": {"law": jm.Reform({"tax": 0.1}, year={"CA": 2010})}},
            "'CA', which is no region",
        ),
        ({"reforms": {"law": jm.Reform({"tax": 0.1}, year=[2010, 2015, None])}}, "TX.*2015"),
        ({"reforms": {"law": jm.Reform({"tax": 0.1}, year=2000, notice=10)}}, "no announcement"),
        (
            {
                "reforms": {
                    x: jm.Reform({"tax": 0.1}, year=y) for x, y in (("a", 2020), ("b", 2010))
                }
            },
            "in the order in which they come",
        ),
        ({"population": {"OH": 1}}, "no value for the region 'TX'"),
        ({"cohort_size": np.ones(8)}, "1960 to 2070, which is 12"),
        ({"clearing": {"wage": surplus}}, "both paths and clearing"),
        ({"cohort_stride": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jm.InputError, match=message):
        build(**options)


def test_years_must_be_whole_periods_apart_and_a_short_horizon_warns(solved):
    with pytest.raises(jm.InputError, match="A period of this family is 10"):
        jm.Cohorts(Savers(), (2000, 2025))
    with pytest.warns(
        jm.ModelWarning, match="too short for the reform law: 'NY' hears of it in 2090"
    ):
        solved.model.replace({"law.year": {"NY": 2090}}).solve()


def budget(**options):
    reforms = {"law": jm.Reform({"unilateral": 1.0}, year=[2010, None])}
    paths = {"pension": np.linspace(0.1, 0.3, 8)}
    return build(
        regions=("a", "b"),
        population=1,
        reforms=reforms,
        paths=paths,
        clearing={"tax": surplus},
        **options,
    )


@pytest.mark.slow
def test_a_budget_balances_or_says_in_which_year_it_cannot():
    with pytest.warns(jm.ModelWarning, match=r"in 2070 the nation's tax still moves.*residual"):
        found = budget().solve()
    outlays = 2 * np.linspace(0.1, 0.3, 8) * found["old"]
    assert_allclose(found["tax"] * (1 + found["her_earnings"]), outlays, atol=1e-10)
    with pytest.raises(
        jm.ConvergenceError, match=r"No tax .* in 2030, for the nation.*residual is -"
    ):
        budget().replace({"path.pension[year=2030]": 9.0}).solve()


@pytest.mark.slow
def test_gradients_through_the_reforms_and_the_budget_match_differences():
    script = example("unions_economy")
    economy = script.economy(
        script.Taxed(periods=4, benefit=0.3), 7, [2, 5, None], [1, 2, 3], 0.4, 4, True
    )
    names = ("divorce_cost", "benefit", "share.female_wage", "meeting_rate")
    start = jnp.array([economy.parameters()[name].value for name in names])

    def summary(x):
        found = economy.replace(dict(zip(names, x, strict=True))).moments()
        return found["tax"].mean() + found["married"][-1] + 10 * found["event_divorces"][0]

    differences = [(summary(start + h) - summary(start - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    assert_allclose(jax.jit(jax.grad(summary))(start), differences, rtol=1e-5)


@pytest.mark.slow
def test_twenty_calendars_compile_once_and_equal_twenty_solves(solved, caplog):
    years = np.random.default_rng(0).choice([2000, 2010, 2030, 2060, np.inf], (20, 3))
    swept = jm.sweep(solved.model, {"law.year": years})
    with jax.log_compiles():
        again = jm.sweep(solved.model, {"law.year": years[::-1]})
    assert "Compiling" not in caplog.text
    assert_allclose(again["married"][::-1], swept["married"], atol=1e-13)
    for row, calendar in enumerate(years):
        one = solved.model.replace({"law.year": calendar}).moments()
        assert_allclose(swept["divorce_by_region"][row], one["divorce_by_region"], atol=1e-12)


@pytest.mark.slow
def test_waves_and_strides_agree_with_the_chain():
    script = example("unions_economy")
    economy = script.economy(
        script.Taxed(periods=12), 29, [3, 5, 6, 9, None], [1] * 5, 0.4, 25, False
    )
    exact = economy.solve()
    with jm.scheduled("waves", 16):
        assert_allclose(economy.moments()["married_by_age"], exact["married_by_age"], atol=1e-9)
    strided = economy.replace(cohort_stride=3, reform_stride=3)
    found = strided.solve()
    assert found.passes < 0.6 * exact.passes
    assert 1e-7 < abs(found["married_by_region"] - exact["married_by_region"]).max() < 0.005
    assert strided.refined().cohort_stride == strided.refined().reform_stride == 1


@pytest.mark.slow
def test_welfare_is_a_cohorts_own_consumption_equivalent(solved):
    still, richer = solved.model.only().solve(), solved.model.only("wage").solve()
    found = still.welfare(richer)
    entrants = fm.consumption_equivalent(Savers(), Savers(wage=0.9))
    surprised = fm.consumption_equivalent(Savers(), Savers().reform(age=40, wage=0.9), age=40)
    for place, sex in enumerate(("women", "men")):
        assert found.by_region[2, 6, place] == pytest.approx(float(entrants[sex]), abs=1e-6)
        assert found.by_region[2, 2, place] == pytest.approx(float(surprised[sex]), abs=1e-6)
    # A surprise in mid-life counts for a cohort that did not expect it at entry.
    law = still.welfare(solved.model.only("law").solve())
    assert abs(law.by_region[1, 5]).min() > 1e-4
    assert_allclose(law.by_region[2], 0, atol=1e-12)
    assert found.to_frame().index.names == ["cohort", "sex"]


@pytest.mark.slow
def test_simulated_lives_match_the_moments(solved):
    lives = solved.model.simulate(0, 120_000, cohorts=(1990, 2000, 2020)).to_frame()
    shares = lives.groupby(["region", "cohort", "age"], observed=True)["married"].agg(
        ["mean", "size"]
    )
    for region, name in enumerate(("OH", "TX", "NY")):
        for entry in (1990, 2000, 2020):
            expected = life(solved, "married", region, entry)
            mean, size = shares.loc[name, entry].to_numpy()[-len(expected) :].T
            assert (abs(mean - expected) < 4 * np.sqrt(0.25 / size) + 2e-3).all(), (name, entry)
    assert (lives.year - lives.cohort == lives.age - 20).all()


class Paid(jm.Family):
    """One sex, with a benefit from an age on."""

    discount_factor: jax.Array = jm.parameter(0.9)
    wage: jax.Array = jm.parameter(1.0)
    benefit: jax.Array = jm.parameter(0.1)
    first_paid: jax.Array = jm.parameter(0.0)
    tax: jax.Array = jm.parameter(0.2)
    mass: jax.Array = jm.parameter(1.0)
    periods: int = jm.setting(12)

    def unions(self):
        return ()

    def resources(self, home):
        return (1 - self.tax) * self.wage + self.benefit * (home.age >= self.first_paid)

    def utility(self, person, home):
        return 1 + jnp.log(home.spending)

    def entrants(self):
        return [fm.Group("single_woman", self.mass)]

    def observe(self, home):
        return {
            "spending": fm.mean(home.spending),
            "paid": fm.total(self.benefit * (home.age >= self.first_paid)),
        }


def test_strides_keep_a_first_year_reform_apart_and_warn_of_a_jump_in_age():
    law = jm.Reform({"benefit": 0.5}, year=[0, 1, 2, 3, 4])
    history = {
        "regions": tuple("abcde"),
        "paths": {"wage": np.full(20, 2.0)},
        "reforms": {"law": law},
    }
    economy = jm.Cohorts(Paid(), (0, 19), **history, cohort_stride=3, reform_stride=4)
    reformed = np.arange(20) >= np.arange(5)[:, None]
    with warnings.catch_warnings(action="error"):
        assert_allclose(economy.moments()["spending_by_region"], 1.7 + 0.4 * reformed, atol=1e-12)
    with pytest.warns(jm.ModelWarning, match="The strides may be too long"):
        economy.replace(first_paid=8.0).solve()


def test_a_path_sees_the_steady_states_price_and_a_condition_no_local_parameter():
    options = {"clearing": {"tax": lambda year, family: family.tax * family.wage - year["paid"]}}
    paths = {"benefit": lambda family, year: 2 * family.tax}
    found = jm.Cohorts(Paid(periods=3), (0, 5), paths=paths, **options).moments()
    assert_allclose(found["steady_tax"], 0.1)
    assert_allclose(found["tax"], 0.2)
    with pytest.raises(jm.InputError, match="depends on wage, which a region or a reform sets"):
        jm.Cohorts(Paid(periods=3), (0, 5), regions={"a": {"wage": 2.0}}, **options).solve()


def test_welfare_compares_means():
    economy = jm.Cohorts(Paid(periods=3, benefit=0.0), (0, 2))
    found = economy.solve().welfare(economy.replace(mass=1.5, wage=1.1).solve())
    assert_allclose(found.by_sex, 0.1, atol=1e-9)
