"""From primitives to a `Solution`: the whole solve, and the names and axes of its arrays."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, Solution, Status
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching import equilibrium, market
from jaxmarriage.models.dynamic_matching.distribution import Flows, solve_distribution
from jaxmarriage.models.dynamic_matching.moments import moments, total_share
from jaxmarriage.models.dynamic_matching.primitives import Primitives
from jaxmarriage.models.dynamic_matching.values import Values, solve_values
from jaxmarriage.numerics.special.elementary import ratio

COUPLE = ("period", "husband_type", "wife_type")
_BY_DURATION = ("period", "duration", *COUPLE[1:])
_BY_PERSON = ("value_single", "gain", "available", "singles", "log_single_probability")

ARRAY_AXES = {
    **{f"{name}_men": COUPLE[:2] for name in _BY_PERSON},
    **{f"{name}_women": COUPLE[::2] for name in _BY_PERSON},
    **{f"{log}marriage_probability_{sex}": COUPLE for log in ("", "log_") for sex in SEXES},
    **dict.fromkeys(
        ("surplus", "husband_utility", "husband_share", "total_share", "excess_demand"), COUPLE
    ),
    **dict.fromkeys(("staying_gain", "divorce_probability"), _BY_DURATION),
    "wedding_flows": ("period", "sex", *COUPLE[1:]),
    "couples": ("period", "sex", *_BY_DURATION[1:]),
    "wedding_gap": ("period",),
}


def solve_given_shares(
    primitives: Primitives,
    share: Float[Array, "period man woman"],
    quality_nodes: int | None,
    observed: int,
) -> Solution:
    """Mode `shares`, or mode `emax` if there are nodes: one pass back and one forward."""
    choose = market.choices_given_shares
    if quality_nodes is not None:
        choose = partial(
            market.choices_seeing_quality, quality_sd=primitives.quality_sd, nodes=quality_nodes
        )
    values, choices = solve_values(primitives, choose, share)
    flows = solve_distribution(primitives, choices, values.divorce_probability)
    return Solution(
        Status.direct(jnp.isfinite(values.single).all() & jnp.isfinite(flows.singles).all()),
        moments(primitives, values, flows, observed),
        husband_utility=share * values.surplus,
        husband_share=share,
        **_named_arrays(primitives, values, choices, flows),
    )


def solve_clearing(
    primitives: Primitives, guess: Any, observed: int, tolerance: float, max_steps: int
) -> Solution:
    """Mode `clearing`.

    The residual is not the iteration's own. Values, choices and each sex's flows are computed
    afresh from the division of utility that was found; the residual is then the largest log gap
    between the weddings that men and women want.
    """
    shape = (2, *primitives.single_flow.shape)
    if getattr(guess, "shape", None) != shape:
        raise InputError(
            f"guess has shape {getattr(guess, 'shape', None)}, but this model needs {shape}. "
            "Pass the guess of a solution with the same periods and types, or none."
        )
    path, search = equilibrium.find_equilibrium(primitives, guess, tolerance, max_steps)
    values, choices, utility = equilibrium.cleared_choices(primitives, path)
    flows = solve_distribution(primitives, choices, values.divorce_probability)
    excess = jax.lax.stop_gradient(equilibrium.excess_demand(primitives, choices, flows.available))
    residual = jnp.abs(excess).max()
    worst = jnp.abs(excess).argmax()
    meet = primitives.present_couples()
    return Solution(
        Status(residual <= tolerance, residual, search.steps, worst, search.stalled),
        moments(primitives, values, flows, observed),
        guess=path,
        diagnostics={"excess_demand": excess},
        husband_utility=jnp.where(meet, utility, jnp.nan),
        husband_share=ratio(utility, jnp.where(meet, values.surplus, 0.0)),
        **_named_arrays(primitives, values, choices, flows),
    )


def _named_arrays(
    primitives: Primitives, values: Values, choices: market.Choices, flows: Flows
) -> dict[str, Any]:
    by_person = values.single, values.gain, flows.available, flows.singles, choices.single
    arrays = {
        f"{name}_{sex}": part
        for name, people in zip(_BY_PERSON, by_person, strict=True)
        for sex, part in zip(SEXES, primitives.split(people), strict=True)
    }
    for sex, log_probability in zip(SEXES, (choices.men, choices.women), strict=True):
        arrays[f"marriage_probability_{sex}"] = jnp.exp(log_probability)
        arrays[f"log_marriage_probability_{sex}"] = log_probability
    return arrays | {
        "surplus": values.surplus,
        "total_share": total_share(primitives, values.gain),
        "staying_gain": values.staying_gain,
        "divorce_probability": values.divorce_probability,
        "wedding_flows": flows.weddings,
        "couples": flows.couples,
        "wedding_gap": (flows.weddings[:, 0] - flows.weddings[:, 1]).sum((1, 2)),
    }
