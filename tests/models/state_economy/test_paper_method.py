"""`StateEconomy` against the paper's own method, which was written without sight of it."""

import numpy as np
import pytest

import jaxmarriage as jm
from baselines import state_economy as paper
from reference_checks.state_economy import _MOMENTS, NAMES

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")

# A point that no reference case is near.
PARAMETERS = {
    **{"beta": 0.96, "psi_h": 0.5, "psi_n": 0.4, "sd_h": 0.6, "zeta": 15.0, "zeta_e": 0.4},
    **{"sd_d": 8.0, "sd_theta": 2.2, "rho_theta": 0.25, "step_ratio": 0.7, "phi_ee": 0.6},
    **{"alpha_0": -1.6, "alpha_1": 0.9, "mu_old": 3.5, "mu_new": 1.0, "mean_one": 0.0},
    **{"phi_s0": 0.5, "phi_s1": 0.3, "phi_m0": 0.4, "phi_m1": 0.5, "var_new": 0.5},
}
CONSTANTS = {"risk_aversion": 2.0, "husband_weight": 0.6, "interest_rate": 0.04}
TOLERANCES = {
    "college": 0.003,
    "never": 0.003,
    "divorced": 0.001,
    "wives_work": 0.004,
    "assets": 0.02,
}


def economy(preset, **settings):
    changes = {NAMES[symbol]: value for symbol, value in PARAMETERS.items()}
    return jm.StateEconomy.preset("start", **jm.StateEconomy.presets()[preset].changes).replace(
        changes, **CONSTANTS, **settings
    )


def method(nodes, draws):
    return paper.load_economy(PARAMETERS, asset_nodes=nodes, draws=draws, **CONSTANTS)


def distance(solution, moments):
    """The largest difference, in units of the reference file's kind of tolerance."""
    worst = 0.0
    for name, tolerance in TOLERANCES.items():
        ours = np.stack([solution[str(cell)] for cell in np.ravel(_MOMENTS[name])], axis=-1)
        difference = np.abs(ours.ravel() - moments[name].ravel()).max()
        print(f"{name}: {difference:.4f}", end="  ")
        worst = np.maximum(worst, difference / tolerance)
    print()
    return worst


@pytest.fixture(scope="module")
def steady_state():
    return economy("fine").steady_state("new", unilateral=True)


def test_a_steady_state_is_drawn_by_age(steady_state):
    married = steady_state.plot().axes[0].lines[0]
    np.testing.assert_array_equal(
        married.get_xydata().T, [range(20, 50), steady_state.married_by_age]
    )


def distances(steady_state, *sizes):
    return [
        distance(steady_state, paper.steady_state(method(*size), "new", True)) for size in sizes
    ]


def test_the_papers_method_approaches_our_steady_state(steady_state):
    rough, better = distances(steady_state, (8, 20), (32, 100))
    assert better < rough / 4
    assert better < 4


@pytest.mark.slow
def test_the_papers_method_reaches_our_steady_state(steady_state):
    papers_size, middle, fine = distances(steady_state, (20, 300), (50, 400), (120, 600))
    assert papers_size > middle > fine
    assert fine < 1


@pytest.mark.slow
def test_both_methods_agree_after_both_surprises():
    window = dict.fromkeys(("moment_years", "event_years", "asset_years"), (1972, 1972))
    solution = economy("fine", states=("TX",), last_year=1972, **window).solve()
    assert distance(solution, paper.transition(method(48, 200), 1970, [1972])) < 2
