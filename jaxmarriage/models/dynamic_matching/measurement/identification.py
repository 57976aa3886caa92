"""From choice probabilities back to surplus, shares, divorce costs and flows.

The argument assumes that types are observed, that the discount factor and the spread of the
match shock are known, and that singles choose before they see the shock (any mode but `emax`).
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.core.model.names import find_cells
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching.measurement.probabilities import (
    ChoiceProbabilities,
    check_marriage_probabilities,
    choice_probabilities,
)
from jaxmarriage.numerics.special.distributions import expected_positive_part

if TYPE_CHECKING:
    from jaxmarriage.models.dynamic_matching.model import DynamicMatching

_ZERO_SURPLUS = 1e-6
"""Below this size of Z, the share U/Z is mostly rounding error."""

_NO_CHOICE = "a probability that it needs is zero, one or missing"
_REASONS = {
    "surplus": f"{_NO_CHOICE}, as when nobody of a type is single or no such couple weds",
    "husband_share": "the surplus is not identified, or is too near zero to divide by",
    "gain_men": "the probability of staying single is zero or missing",
    "gain_women": "the probability of staying single is zero or missing",
    "staying_gain": "the divorce probability is zero, one or missing",
    "divorce_cost": (
        "it needs couples who were both married before, seen marrying and divorcing at every "
        "duration in two successive periods"
    ),
    "order_premium": f"it needs the divorce costs and the next period, or {_NO_CHOICE}",
    "net_flow": f"it needs the divorce costs and the next two periods, or {_NO_CHOICE}",
}
_NO_NET_FLOW = "the identified net flows do not separate it from the other flows and output"


@dataclasses.dataclass(frozen=True)
class Identified:
    """What choice probabilities reveal, reached by name as `identified["divorce_cost"]`.

    Attributes:
        arrays: The recovered arrays. A cell that is not identified is NaN.
        reasons: For each array that has such cells, how many there are and why.
    """

    arrays: dict[str, Float[np.ndarray, "..."]]
    reasons: dict[str, str]

    def __getitem__(self, name: str) -> Float[np.ndarray, "..."]:
        if name not in self.arrays:
            raise InputError(f"Nothing named {name!r} is recovered. {suggest(name, self.arrays)}")
        return self.arrays[name]

    def __repr__(self) -> str:
        lines = (f"{name}: {self.reasons.get(name, 'identified')}" for name in self.arrays)
        return "\n".join(lines)


def identify_surplus(
    men: Float[ArrayLike, "*period man woman"], women: Float[ArrayLike, "*period man woman"]
) -> Identified:
    """Surplus, shares and gains from marriage probabilities alone, as in Choo and Siow (2006).

    With U = ln(P(J|I) / P(0|I)) for men and likewise for women, Z is their sum, γ = U/Z and
    G = −ln P(0|·). The types may be anything, such as ages.

    Args:
        men: P(J | I), the share of single men of each type who marry each type of woman.
        women: P(I | J), also with men along the rows.
    """
    men, women = check_marriage_probabilities(men, women)
    return _with_reasons(_surplus(men, women, 1 - men.sum(-1), 1 - women.sum(-2)))


def identify(model: "DynamicMatching", probabilities: ChoiceProbabilities | Solution) -> Identified:
    """Recover the primitives from choice probabilities, in closed form.

    Args:
        model: Gives the types, `discount_factor`, `quality_sd`, `flow_starts` and the values of
            its normalised cells. Its other parameters are not read.
        probabilities: From `choice_frequencies(model, panel)` or elsewhere; a solution will do.
            They may stop before the model's last period.

    Returns:
        `surplus` (Z), `husband_share` (γ), `gain_men`, `gain_women` (G), `staying_gain` (X),
        `order_premium` (Δ) and `net_flow` (ζ − φ − φ), by period and types. Also the parameters
        `divorce_cost`, `education_output`, `order_output`, and each sex's `single_flow` and
        `latent_flow`, under their names in the model.
    """
    from scipy.special import ndtri

    if model.mode == "emax":
        raise InputError(
            "In mode 'emax' the log odds of marrying are not linear in the surplus, so there is "
            "no closed form. Use jm.estimate on a panel."
        )
    if isinstance(probabilities, Solution):
        probabilities = choice_probabilities(probabilities)
    probabilities = probabilities.checked(model)
    found = _surplus(*probabilities[:4])
    quality_sd, discount = float(model.quality_sd), float(model.discount_factor)
    found["staying_gain"] = _finite(-quality_sd * ndtri(probabilities.divorce))
    option = np.asarray(expected_positive_part(found["staying_gain"], quality_sd))
    later_option = discount * _next_period(option) if discount else np.zeros_like(option)

    # y(d) = X(d) − Z − R [g(X′(d′)) − g(X′(1))] = s(d) − R s(d′) + R s(1) − Δ
    durations = np.arange(model.durations)
    longer = np.minimum(durations + 1, durations[-1])
    option_gap = later_option[:, longer] - later_option[:, :1]
    y = found["staying_gain"] - found["surplus"][:, None] - option_gap
    unit = np.eye(model.durations)
    system = unit - discount * unit[longer] + discount * unit[0]
    both_later = np.outer(model.men.types.traits()[1], model.women.types.traits()[1]) == 1
    cost = _least_squares(system, _mean(y[..., both_later], axis=(0, 2)))
    found["divorce_cost"] = cost
    found["order_premium"] = _mean((system @ cost)[:, None, None] - y, axis=1)

    # ζ − φ(I) − φ(J) = Z − R [Δ′ − s(1) + g(X′(1)) − G′(I) − G′(J)]
    gains = found["gain_men"][:, :, None] + found["gain_women"][:, None, :]
    future = _next_period(found["order_premium"] - cost[0] + option[:, 0] - gains)
    found["net_flow"] = found["surplus"] - (discount * future if discount else 0.0)
    return _with_reasons(found | _split_net_flow(model, found["net_flow"]))


def order_latent_types(model: "DynamicMatching") -> "DynamicMatching":
    """The model with each sex's latent types relabelled so that η rises from zero.

    The likelihood cannot tell the labels apart. Type 0's flow stays zero, so its old value moves
    into `education_output`; no probability changes. Estimate again from the result for standard
    errors under the new labels.
    """
    if any(
        x is not None for x in (model.output, model.husband_share, model.men.flow, model.women.flow)
    ):
        raise InputError(
            "Latent types cannot be relabelled when output, husband_share or a flow is given as an "
            "array over types. Reorder those arrays instead."
        )
    changes: dict[str, Any] = {"education_output": model.education_output}
    for sex in SEXES:
        population = getattr(model, sex)
        flow = np.append(0.0, population.latent_flow)
        lowest, *rest = np.argsort(flow, kind="stable")
        changes["education_output"] -= flow[lowest]
        changes[f"{sex}.latent_flow"] = flow[rest] - flow[lowest]
        changes[f"{sex}.latent_share"] = np.asarray(population.latent_distribution())[rest]
    return model.replace(changes)


def _surplus(
    men: np.ndarray, women: np.ndarray, single_men: np.ndarray, single_women: np.ndarray
) -> dict[str, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        gain_men, gain_women = _finite(-np.log(single_men)), _finite(-np.log(single_women))
        husband = np.log(men) + gain_men[..., :, None]
        surplus = _finite(husband + np.log(women) + gain_women[..., None, :])
        share = np.where(np.abs(surplus) > _ZERO_SURPLUS, husband / surplus, np.nan)
    return {
        "surplus": surplus,
        "husband_share": share,
        "gain_men": gain_men,
        "gain_women": gain_women,
    }


def _split_net_flow(model: "DynamicMatching", net_flow: np.ndarray) -> dict[str, np.ndarray]:
    """Regress ζ − φ − φ on the output tables and single flows, holding the normalised cells."""
    from scipy import sparse

    period, husband, wife = np.indices(net_flow.shape).reshape(3, -1)
    traits = model.men.types.traits()[:, husband], model.women.types.traits()[:, wife]
    terms: dict[str, tuple[Any, Any]] = {
        "education_output": (1.0, (traits[0][0], traits[1][0])),
        "order_output": (1.0, (traits[0][1], traits[1][1])),
    }
    for sex, (education, _, latent) in zip(SEXES, traits, strict=True):
        population = getattr(model, sex)
        row = np.searchsorted(population.flow_starts, period, side="right") - 1
        terms[f"{sex}.single_flow"] = -1.0, (row, education)
        if population.latent_types > 1:
            terms[f"{sex}.latent_flow"] = -1.0 * (latent > 0), (np.maximum(latent - 1, 0),)

    parameters = model.parameters()
    layouts = {name: parameters[name].layout for name in terms}
    held = {name: np.full(layout.shape, np.nan) for name, layout in layouts.items()}
    for cell in model.normalised_cells():
        layout, positions = find_cells(cell, layouts, "parameter")
        held[layout.name].flat[positions] = np.ravel(parameters[layout.name].value)[positions]
    blocks = []
    for name, (sign, index) in terms.items():
        place = np.arange(period.size), np.ravel_multi_index(index, held[name].shape)
        entries = np.broadcast_to(sign, period.shape), place
        blocks.append(sparse.coo_array(entries, shape=(period.size, held[name].size)))
    design = sparse.csr_array(sparse.hstack(blocks))
    values = np.concatenate([table.ravel() for table in held.values()])
    free = np.isnan(values)
    rest = net_flow.ravel() - design @ np.nan_to_num(values)
    values[free] = _least_squares(design[:, free], rest)
    parts = np.split(values, np.cumsum([table.size for table in held.values()])[:-1])
    return {name: part.reshape(held[name].shape) for name, part in zip(held, parts, strict=True)}


def _least_squares(design: Any, target: np.ndarray) -> np.ndarray:
    """Fit the rows that are not NaN. A coefficient that they do not determine is NaN."""
    from scipy import sparse

    usable = np.isfinite(target)
    design = sparse.csr_array(design)[usable]
    sizes, directions = np.linalg.eigh((design.T @ design).toarray())
    seen = sizes > 1e-11 * sizes.max(initial=0.0)
    basis = directions[:, seen]
    solution = basis @ (basis.T @ (design.T @ target[usable]) / sizes[seen])
    return np.where(np.linalg.norm(directions[:, ~seen], axis=1) < 1e-7, solution, np.nan)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _next_period(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[1:], np.full_like(values[:1], np.nan)])


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of the cells that are not NaN, and NaN without a warning if there are none."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def _with_reasons(arrays: dict[str, np.ndarray]) -> Identified:
    reasons = {
        name: f"{missing} of {array.size} cells are NaN: {_REASONS.get(name, _NO_NET_FLOW)}"
        for name, array in arrays.items()
        if (missing := np.isnan(array).sum())
    }
    return Identified(arrays, reasons)
