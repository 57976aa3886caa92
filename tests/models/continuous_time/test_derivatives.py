import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.models.continuous_time import Transition
from tests.lowering import assert_lowers_for_cuda

slow = pytest.mark.slow


def total_of_moments(model, names):
    def total(x):
        changed = model._assign(dict(zip(names, x, strict=True)))
        return sum(jnp.sum(value) for value in changed.moments().values())

    return total, np.array([model.parameters()[name].value for name in names])


def central(function, x, step):
    """Five-point differences, with a step in proportion to each parameter."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    steps = np.diag(step * np.minimum(np.abs(x), 10))
    return np.array(
        [sum(w * function(x + k * h) for k, w in weights.items()) / (12 * h.sum()) for h in steps]
    )


def off_default(model):
    prefix = "economy." if isinstance(model, Transition) else ""
    changes = {"year": 1983.0, "draw_mean": -3.1, "quality_variance": 1.1}
    return model.replace({prefix + name: value for name, value in changes.items()})


CASES = {
    "exact": (jm.ContinuousTime, 1e-4),
    "survival": (lambda: jm.ContinuousTime(durations=(1, 9)), 2e-3),
    "paper": (lambda: jm.ContinuousTime(scheme="paper"), 1e-5),
    "discrete": (lambda: jm.DiscreteTime.preset("small", durations=(1, 9)), 1e-4),
    "discrete paper": (lambda: jm.DiscreteTime(scheme="paper"), 1e-5),
    "transition": (lambda: Transition.preset("small", last_year=1960, frozen_after=1965), 1e-4),
}


@pytest.mark.parametrize(
    ("build", "step"),
    [
        pytest.param(*case, id=name, marks=() if name in ("exact", "discrete") else slow)
        for name, case in CASES.items()
    ],
)
@pytest.mark.optimised
def test_the_gradient_in_every_parameter_matches_central_differences(build, step):
    model = off_default(build())
    total, x = total_of_moments(model, list(model.parameters()))
    gradient = jax.jit(jax.grad(total))
    np.testing.assert_allclose(gradient(x), central(total, x, step), rtol=1e-6, atol=1e-7)
    assert_lowers_for_cuda(gradient, x)

    invalid = x * np.where([name.endswith("draw_variance") for name in model.parameters()], -1, 1)
    assert np.isnan(gradient(invalid)).all()


@pytest.mark.optimised
def test_the_hessian_matches_central_differences():
    names = ["quality_mean", "mean_reversion", "subsistence", "meeting_rate"]
    total, x = total_of_moments(off_default(jm.ContinuousTime()), names)
    expected = central(lambda y: central(total, y, 1e-3), x, 1e-3)
    np.testing.assert_allclose(jax.jit(jax.hessian(total))(x), expected, rtol=1e-4, atol=1e-5)
