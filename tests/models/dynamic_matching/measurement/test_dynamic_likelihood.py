import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import jaxmarriage as jm
from jaxmarriage.models.dynamic_matching.measurement import panels
from reference_checks.dynamic_matching import panel_frame
from tests.lowering import assert_lowers_for_cuda


def frame(paths, sex="men", education=0, previously_married=0):
    """Paths are 0 if single, -1 if censored, or 1 + 2 × spouse's education + spouse's order."""
    lives = {"educ": [education] * len(paths), "prev_married": [previously_married] * len(paths)}
    return panel_frame(sex, {"path": paths, **lives})


def by_person(model, panel, **options):
    sample = model.sample(panel, **options)
    return np.asarray(model.log_likelihood(sample.data))[sample.index]


def all_paths(periods, spouses):
    paths = itertools.product(range(spouses + 1), repeat=periods)
    return [p for p in paths if all(a == b or not a * b for a, b in itertools.pairwise(p))]


@pytest.mark.parametrize(("sex", "spouses", "order"), [("men", 2, 0), ("women", 4, 1)])
def test_all_histories_have_total_probability_one(latent, sex, spouses, order):
    panel = frame(all_paths(5, spouses), sex, previously_married=order)
    assert logsumexp(by_person(latent, panel)) == pytest.approx(0, abs=1e-13)


def test_all_possible_histories_sum_to_one_under_clearing(clearing):
    paths = [p for p in all_paths(4, 4) if not {2, 4} & set(p[:2])]
    assert logsumexp(by_person(clearing, frame(paths))) == pytest.approx(0, abs=1e-13)


def filtered(model, solution, path):
    """A man's likelihood by the filter that goes one period at a time."""
    weights, order, years = np.asarray(model.men.latent_distribution()), 0, 0
    for period, (before, now) in enumerate(itertools.pairwise((0, *path))):
        own = 2 * order + np.arange(2)
        spouse = 2 * ((before or now) - 1) + np.arange(model.women.latent_types)
        if not before and not now:
            weights = weights * np.exp(solution.log_single_probability_men)[period, own]
        elif not before:
            marry = np.asarray(solution.marriage_probability_men)[period]
            weights, years = weights[:, None] * marry[np.ix_(own, spouse)], 0
        else:
            hazard = np.asarray(solution.divorce_probability)[period, min(years, 1)]
            hazard, years = hazard[np.ix_(own, spouse)], years + 1
            weights = weights * (1 - hazard) if now else (weights * hazard).sum(1)
            order = order if now else 1
    return np.log(weights.sum())


def test_the_table_equals_the_period_by_period_filter(latent):
    model = latent.replace({"men.latent_flow": 1.0, "women.latent_flow": -0.7})
    paths, solution = all_paths(5, 2), model.solve()
    expected = [filtered(model, solution, path) for path in paths]
    np.testing.assert_allclose(by_person(model, frame(paths)), expected, rtol=1e-11)


def test_ordering_latent_types_changes_labels_and_no_probability(latent):
    model, panel = latent.replace({"men.latent_flow": -0.4}), frame(all_paths(5, 2))
    ordered = jm.dynamic_matching.order_latent_types(model)
    assert (ordered.men.latent_flow[0], ordered.men.latent_share[0]) == (0.4, 0.56)
    np.testing.assert_allclose(by_person(ordered, panel), by_person(model, panel), rtol=1e-11)


def test_a_divorce_too_rare_for_floats_has_a_finite_log_likelihood(latent):
    values = by_person(latent.replace(divorce_cost=60.0), frame(all_paths(5, 2)))
    assert np.isfinite(values).all()
    assert values.min() < -1500


def test_gradient_matches_finite_differences(latent):
    data = latent.sample(frame(all_paths(5, 2))).data

    def total(model):
        return model.log_likelihood(data).sum()

    gradient, rng = jax.jit(jax.grad(total))(latent), np.random.default_rng(0)
    for name, found in latent.parameters().items():
        if "entrants" not in name:
            step = 1e-6 * rng.normal(size=found.value.shape)
            up, down = (total(latent.replace({name: found.value + x})) for x in (step, -step))
            slope = (gradient.parameters()[name].value * step).sum()
            assert slope == pytest.approx(float(up - down) / 2, rel=1e-5), name
    assert_lowers_for_cuda(total, latent)


def test_unknown_partners_are_summed_over(latent):
    known = frame([(0, code, code, 0, 0) for code in (1, 2, 3, 4)], "women")
    blank = known[known.person_id < 2].copy()
    blank["partner_education"] = np.nan
    blank.loc[blank.person_id == 1, "partner_previously_married"] = np.nan
    each = by_person(latent, known)
    summed = by_person(latent, blank, unknown_partners=True)
    np.testing.assert_allclose(summed, [logsumexp(each[::2]), logsumexp(each)])
    with pytest.raises(jm.DataError, match=r"blank throughout.*unknown_partners=True"):
        latent.sample(blank)


def test_identical_histories_are_stored_once_with_weights_and_clusters(shares):
    panel = frame([(0, 1, 1), (0, 1, 1), (0, 0, 0), (1, 0, 1)])
    panel["weight"] = panel.person_id + 1.0
    panel["partner_id"] = [None, 77, 77, None, 88, 88, None, None, None, 1, None, 77]
    sample = shares.sample(panel)
    assert shares.log_likelihood(sample.data)[3:].tolist() == [0]
    assert sample.index.tolist() == [0, 0, 1, 2]
    assert sample.weights.tolist() == [1, 2, 3, 4]
    assert sample.clusters.tolist() == [0, 0, 1, 0]


def test_a_change_of_spouse_is_an_error_unless_recoded(shares):
    direct = frame([(0, 0, 0, 0), (1, 1, 3, 3)])
    with pytest.raises(jm.DataError, match=r"spouse changes.*person 1 in period 2.*recode=True"):
        shares.sample(direct)
    expected = shares.sample(frame([(0, 0, 0, 0), (1, 1, 0, 3)])).data.terms
    np.testing.assert_array_equal(shares.sample(direct, recode=True).data.terms, expected)
    same_type = frame([(1, 1, 1, 1)]).assign(partner_id=[5, 5, None, 6])
    with pytest.raises(jm.DataError, match="person 0 in period 3"):
        shares.sample(same_type)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.drop(index=4), r"gaps.*person 1 in period 2 \(row"),
        (lambda f: pd.concat([f, f.tail(1)], ignore_index=True), "duplicate.*person 1"),
        (lambda f: f.assign(education=f.person_id * 7), "education.*7.*person 1"),
        (lambda f: f.drop(index=3), "does not start in period 0: person 1"),
        (lambda f: f.drop(columns="married"), "married"),
        (lambda f: frame([(0,) * 8]), "past the model's last period, 6: person 0"),
    ],
)
def test_bad_panels_name_people_and_rows(shares, spoil, message):
    with pytest.raises(jm.DataError, match=message):
        shares.sample(spoil(frame([(0, 1, 1), (0, 0, 3)])))


def test_panels_that_the_model_rules_out(latent, clearing, shares):
    with pytest.raises(jm.DataError, match="level of the other sex: person 0"):
        latent.sample(frame([(0, 0)], "women", education=1))
    with pytest.raises(jm.DataError, match=r"no singles in that period.*person 0 in period 1"):
        clearing.sample(frame([(0, 2)]))
    with pytest.raises(jm.DataError, match="cohort lacks"):
        clearing.sample(frame([(0, 0)], previously_married=1))
    with pytest.raises(jm.InputError, match="do not fit this model"):
        latent.log_likelihood(shares.sample(frame([(0, 0)])).data)
    with pytest.raises(jm.InputError, match=r"sample\(panel\).data"):
        shares.log_likelihood(frame([(0, 0)]))


def test_simulated_lives_match_the_flows(latent):
    lives, solution = latent.simulate(0, 200_000), latent.solve()
    lives = {name: np.asarray(column) for name, column in lives.columns.items()}
    scores = []
    for side in range(2):
        own = {name: column[lives["sex"] == side] for name, column in lives.items()}
        wedding = own["years_married"] == 1
        mine = (own["education"][:, None] * 2 + (wedding.cumsum(1) > 1)) * 2
        mine = mine + own["latent_type"][:, None]
        spouse = (own["partner_education"] * 2 + own["partner_previously_married"]) * 2
        couple = (mine, spouse + own["partner_latent_type"])[:: 1 - 2 * side]
        counts = np.zeros(solution.wedding_flows[:, side].shape)
        np.add.at(counts, (np.nonzero(wedding)[1], *(x[wedding] for x in couple)), 1)
        observed = np.append(counts, own["married"].sum(0))
        share = np.append(solution.wedding_flows[:, side], solution.married[side])
        assert not observed[share == 0].any()
        expected, share = len(mine) * share[share > 0], share[share > 0]
        scores += list((observed[observed > 0] - expected) / np.sqrt(expected * (1 - share)))
    assert 0.85 < np.std(scores) < 1.15
    assert np.abs(scores).max() < 4.5


def test_batches_of_lives_give_the_sample_of_the_whole_table(shares, monkeypatch):
    lives = shares.simulate(1, 300)
    whole = shares.sample(lives.to_frame())
    monkeypatch.setattr(panels, "_BATCH_ROWS", 500)
    batched = shares.sample(lives)
    np.testing.assert_array_equal(batched.data.terms[batched.index], whole.data.terms[whole.index])
    with pytest.raises(jm.InputError, match="periods = 8"):
        shares.simulate(1, 300, periods=8)
