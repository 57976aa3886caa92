"""Published numbers, and the stand-ins that complete them.

The published numbers are from Bruze, Svarer and Weiss (2015), *The Dynamics of Marriage and
Divorce*, as given in Jørgensen's slides *Marriage and Divorce Dynamics in Denmark*.
"""

import jax.numpy as jnp
import numpy as np

from jaxmarriage.core import Preset
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching.population import Population

ORDER_OUTPUT = ((0.5166, 0.3891), (0.4709, 0.5364))
"""Table 3: output by the husband's (rows) and the wife's marriage order."""

DIVORCE_COST = (14.3, 14.1, 12.4, 11.5, 11.6, 11.6, 11.5, 12.7, 12.7, 12.7)
"""Table 4 for durations 1 to 9. The tenth is a stand-in."""

EDUCATION_OUTPUT = ((-0.86, -0.88, -0.91), (-0.88, -0.84, -0.86), (-0.9, -0.85, -0.8))
"""A stand-in."""

_MENS_SINGLE_FLOW = (
    (0.3, 0.4, 0.55),
    (0.1, 0.14, 0.25),
    (0.04, 0.05, 0.06),
    (0.02, 0.02, 0.02),
    (0.01, 0.01, 0.01),
    (0.0, 0.0, 0.0),
)


def stand_in_population(entrants: tuple[float, ...], flow_scale: float) -> Population:
    """A sex with the source's dimensions and invented numbers."""
    return Population(
        flow_starts=(0, 4, 7, 11, 14, 18),
        latent_types=2,
        entrants=jnp.asarray(entrants),
        single_flow=jnp.asarray(flow_scale * np.array(_MENS_SINGLE_FLOW)),
        latent_flow=jnp.asarray([0.03]),
        latent_share=jnp.asarray([0.3]),
    )


def _small_population(entrants: tuple[float, float], flow: tuple[float, float]) -> Population:
    return Population(
        education=("low", "high"),
        flow_starts=(0, 2, 4),
        entrants=jnp.asarray(entrants),
        single_flow=jnp.asarray(np.outer([1.0, 0.5, 0.0], flow)),
    )


def presets() -> dict[str, Preset]:
    """The named economies. None is the source's estimate, most of which is unpublished."""
    shares = ("share_level", "share_slope", "share_curvature")
    invented = ("discount_factor", "education_output")
    for sex in SEXES:
        invented += tuple(
            f"{sex}.{name}" for name in ("entrants", "single_flow", "latent_flow", "latent_share")
        )
    paper_size = (*invented, "divorce_cost[duration=10]")
    clearing = Preset(
        "The source's size and Tables 3 and 4, with markets that clear; the rest is invented",
        {"mode": "clearing"},
        paper_size,
    )
    small = {
        "periods": 7,
        "durations": 3,
        "discount_factor": 0.9,
        "divorce_cost": (5.0, 4.6, 4.8),
        "education_output": ((-0.15, -0.31), (-0.56, -0.02)),
        "share_slope": 0.02,
        "men": _small_population((0.475, 0.525), (0.4, 0.2)),
        "women": _small_population((0.341, 0.659), (0.28, 0.16)),
    }
    return {
        "small": Preset(
            "Seven periods and two education levels, for first tries; only Table 3 is the source's",
            small,
            (*(name for name in invented if "latent" not in name), "divorce_cost", *shares),
        ),
        "paper_size_shares": Preset(
            "The defaults: the source's size and Tables 3 and 4; the rest is invented",
            {},
            (*paper_size, *shares),
        ),
        "paper_size_clearing": clearing,
        "benchmark": clearing,
    }
