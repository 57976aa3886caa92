"""A cheaper model guides the search, and the answer is the model's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm

CALLS = []


class Area(jm.Model):
    """Areas under a curve, by a rule whose error falls only with the first power of its nodes."""

    rate: jax.Array = jm.parameter(0.2)
    level: jax.Array = jm.parameter(3.0, above=0.0)
    nodes: int = jm.setting(64)

    def moments(self):
        jax.debug.callback(lambda _: CALLS.append(self.nodes), self.rate)
        ends = jnp.arange(1.0, 5.0)
        x = ends[:, None] * jnp.arange(self.nodes) / self.nodes
        return {"area": self.level * ends * jnp.exp(self.rate * x).mean(1)}


TARGETS = jm.Targets({"area": np.array([1.6, 5.2, 13.0, 30.5])}, standard_errors=0.1)
FREE = ["rate", "level"]


def counted(**options):
    CALLS.clear()
    fit = jm.estimate(Area(), TARGETS, FREE, check_derivatives=False, **options)
    jax.effects_barrier()
    return fit, CALLS.count(64)


@pytest.fixture(scope="module")
def plain():
    return counted()


@pytest.mark.parametrize("guide", [True, Area(nodes=16, rate=9.0)])
def test_the_estimate_is_the_models_own_in_fewer_of_its_solves(plain, guide):
    fit, solves = counted(guide=guide)
    assert fit.converged
    assert fit.model.nodes == 64
    np.testing.assert_allclose(fit.estimates, plain[0].estimates, rtol=1e-5)
    np.testing.assert_allclose(fit.standard_errors, plain[0].standard_errors, rtol=1e-4)
    assert solves < plain[1]


def test_the_correction_removes_most_of_the_guides_error(plain):
    raw = jm.estimate(Area(nodes=32), TARGETS, FREE)
    fit, solves = counted(guide=jm.Guide(finish=False))
    assert (fit.model.nodes, solves) == (32, 1)
    errors = [abs(x.estimates["level"] - plain[0].estimates["level"]) for x in (fit, raw)]
    assert errors[0] < errors[1] / 10


def test_a_guided_run_resumes_and_knows_its_problem(tmp_path):
    first, _ = counted(guide=True, checkpoint=tmp_path)
    again, _ = counted(guide=True, checkpoint=tmp_path)
    assert 32 not in CALLS
    np.testing.assert_array_equal(first.x, again.x)
    with pytest.raises(jm.StorageError, match="guided model"):
        jm.estimate(Area(nodes=48), TARGETS, FREE, guide=Area(nodes=32), checkpoint=tmp_path)


def test_time_that_runs_out_on_the_guide_is_reported_and_can_be_made_up(plain, tmp_path):
    with pytest.warns(jm.ModelWarning, match="did not converge"):
        assert not counted(guide=True, checkpoint=tmp_path, time_budget=1e-6)[0].converged
    fit, _ = counted(guide=True, checkpoint=tmp_path)
    np.testing.assert_allclose(fit.estimates, plain[0].estimates, rtol=1e-5)


def test_a_guide_that_is_none_is_refused():
    with pytest.raises(jm.InputError, match="offers no cheaper version"):
        jm.estimate(Area(nodes=3), TARGETS, FREE, guide=True)
    with pytest.raises(jm.InputError, match="must be True, a cheaper model"):
        jm.estimate(Area(), TARGETS, FREE, guide="coarse")


def test_a_multistart_runs_on_the_guide_and_keeps_its_starts(plain, tmp_path):
    options = {"optimiser": jm.Multistart(starts=2, draws=4), "checkpoint": tmp_path / "guided"}
    for _ in range(2):
        fit = jm.estimate(Area(), TARGETS, FREE, guide=True, **options)
        assert len(fit.starts) == 2
    np.testing.assert_allclose(fit.estimates, plain[0].estimates, rtol=1e-5)
    counted(checkpoint=tmp_path / "plain")
    with pytest.raises(jm.StorageError, match="a run with no guide"):
        counted(guide=True, checkpoint=tmp_path / "plain")
