"""The economy's inputs, grids and random draws."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import betainc, ndtr, ndtri

REFERENCE = Path(__file__).resolve().parents[3] / "tests" / "reference" / "state-olg.json"
AGES = 30
LAST_STEADY_YEAR = 1963
MATCH_NODES = np.linspace(-2.0, 2.0, 5)


class Year(NamedTuple):
    """What households face in one year."""

    match_mean: float
    wage_variance: float
    gap: float
    premium: float


@dataclass(frozen=True)
class Economy:
    """Parameters and inputs as in the reference file, with the sizes of the method."""

    params: dict[str, float]
    inputs: dict[str, Any]
    asset_nodes: int = 20
    draws: int = 300
    seed: int = 0
    tolerance: float = 1e-4
    risk_aversion: float = 1.5
    husband_weight: float = 0.7
    interest_rate: float = 0.05

    def year(self, year: float) -> Year:
        """The four forces, which move along incomplete beta functions from 1963 to 2018."""
        p, x = self.params, np.clip((year - LAST_STEADY_YEAR) / 55, 0, 1)

        def force(name: str) -> float:
            old, new, a, b = (p[f"{name}_{part}"] for part in ("old", "new", "a", "b"))
            return old + (new - old) * betainc(a, b, x)

        return Year(*map(force, ("mu", "var", "gap", "prem")))

    def assets(self, age: int) -> Float[np.ndarray, " asset"]:
        """A single's asset nodes, `age` years after 20. A couple's are twice these."""
        ceiling = np.polyval(self.inputs["asset_ceiling_approx"]["coefficients"][::-1], age)
        return np.linspace(0.0, ceiling, self.asset_nodes)

    @cached_property
    def shocks(self) -> Float[np.ndarray, "age 4 draw"]:
        """A Latin hypercube of normals for each age: his wage, her wage, work and divorce."""
        rng = np.random.default_rng(self.seed)
        strata = rng.permuted(np.broadcast_to(np.arange(self.draws), (AGES, 4, self.draws)), axis=2)
        return ndtri((strata + rng.uniform(size=strata.shape)) / self.draws)

    def wages(self, age: int, year: Year) -> Float[np.ndarray, "sex education draw"]:
        """Each draw's wage."""
        level = np.polyval(self.inputs["wage_profile_approx"]["coefficients"][::-1], age)
        variance = year.wage_variance
        logs = np.sqrt(variance) * self.shocks[age, :2] - self.params["mean_one"] * variance / 2
        prices = np.outer([1.0, year.gap], [1.0, year.premium])
        return level * prices[:, :, None] * np.exp(logs)[:, None]

    def births(self, age: int) -> Float[np.ndarray, "his hers child next_child"]:
        """The transition of a couple's child, by both educations."""
        table, levels = self.inputs["first_birth_probability_approx"], ("low", "high")
        chance = np.array([[table[f"husband_{m}_wife_{f}"][age] for f in levels] for m in levels])
        return np.eye(2) + chance[..., None, None] * np.array([[-1, 1], [0, 0]])

    @cached_property
    def match_steps(self) -> Float[np.ndarray, "match next_match"]:
        """The transition of match quality."""
        cuts = np.r_[-np.inf, (MATCH_NODES[1:] + MATCH_NODES[:-1]) / 2, np.inf]
        step = np.diff(ndtr((cuts - MATCH_NODES[:, None]) / self.params["step_ratio"]))
        return self.params["rho_theta"] * step + (1 - self.params["rho_theta"]) * np.eye(len(step))

    @cached_property
    def entrants(self) -> Float[np.ndarray, " asset"]:
        """The distribution of assets at 20, split linearly between nodes."""
        given = self.inputs["initial_assets_assumed"]
        quantiles = ndtri((np.arange(50_000) + 0.5) / 50_000)
        assets = np.minimum(given["median"] * np.exp(given["sd_log"] * quantiles), given["cap"])
        position = assets / self.assets(0)[1]
        hats = (np.maximum(1 - abs(position - node), 0) for node in range(self.asset_nodes))
        return np.array([hat.mean() for hat in hats])


def load_economy(changes: dict[str, float] | None = None, **options: Any) -> Economy:
    """The economy at the reference file's parameter set `start`, with `changes` to it."""
    reference = json.loads(REFERENCE.read_text(encoding="utf-8"))
    params = reference["parameter_sets"]["start"] | (changes or {})
    return Economy(params, reference["inputs"], **options)
