"""The sixth model, which is written outside the package with the public names alone."""

import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize

import jaxmarriage as jm
from tests.conftest import ROOT

SCRIPT = ROOT / "examples" / "joint_tax.py"
JointTax = runpy.run_path(str(SCRIPT))["JointTax"]


def matching(income, progressivity, joint, love, distance, money):
    """Choo and Siow's matching as the minimum of its convex dual, without the symmetry."""
    size = len(income)
    net = lambda y: y ** (1 - progressivity)  # noqa: E731
    surplus = np.empty((size, size))
    for i, j in np.ndindex(size, size):
        separate = net(income[i]) + net(income[j])
        kept = joint * net(income[i] + income[j]) + (1 - joint) * separate
        surplus[i, j] = love - distance * abs(i - j) + money * (kept - separate)

    def couples(utilities):
        return np.exp((surplus - utilities[:size, None] - utilities[size:]) / 2)

    def dual(utilities):
        return np.sum(utilities + np.exp(-utilities)) + 2 * couples(utilities).sum()

    return couples(optimize.minimize(dual, np.ones(2 * size), jac="3-point", tol=1e-10).x)


@pytest.mark.parametrize("joint", [0.0, 0.6])
def test_its_equilibrium_is_the_stable_matching(joint):
    values = {"income": [1.0, 3.0, 8.0, 20.0], "progressivity": 0.2, "joint": joint}
    values |= {"love": 2.0, "distance": 0.7, "money": 1.3}
    np.testing.assert_allclose(JointTax(**values).solve().couples, matching(**values), atol=1e-6)


@pytest.mark.optimised
@pytest.mark.xdist_group("joint_tax")
def test_it_is_estimated_diagnosed_and_reported_in_under_sixty_lines(tmp_path):
    assert len(SCRIPT.read_text().splitlines()) < 60
    # The quick tests' compiler flags are dropped here, so that one whole job runs as a user's does.
    environment = {**os.environ, "XLA_FLAGS": ""}
    script = (
        f"import runpy; runpy.run_path({str(SCRIPT)!r}, run_name='__main__')['fit'].save('fit')"
    )
    child = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert child.returncode == 0, child.stderr
    assert "Pinned down: love, distance, money." in child.stdout

    fit = jm.load(tmp_path / "fit", JointTax)
    assert fit.converged
    assert fit.wald_test(JointTax()).p_value > 0.05
    assert fit.standard_errors.max() < 0.1
    report = (tmp_path / "output" / "joint_tax.html").read_text()
    assert all(title in report for title in ("Estimates", "Identification", "Separate taxation"))
