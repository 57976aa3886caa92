"""From stocks and flows to meeting rates, surplus and primitives (the paper's section 4)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Shaped

from jaxmarriage.core import DataError, InputError, Solution, suggest
from jaxmarriage.models.search_matching.household import frontier_output
from jaxmarriage.models.search_matching.market import (
    ByOtherType,
    ByType,
    Market,
    Scalar,
    age_couples,
    age_gaps,
    expect_couples,
    mean_closeness,
    meeting_rates,
    to_cohorts,
    to_types,
)
from jaxmarriage.models.search_matching.measurement.regressions import (
    MEETING_PARAMETERS,
    Values,
    fit_meetings,
    fit_production,
)
from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.values import marrying, outside_options, staying

_NEARLY_ALL = 1e-6
"""A probability this close to one is a difference of nearly equal flows, too rough to invert."""


class Observed(NamedTuple):
    """Steady-state stocks and flows, shaped and scaled as a solution's arrays of the same names.

    Attributes:
        singles_men: n_m.
        singles_women: n_f.
        couples: m.
        marriages: MF; `stock_bound` does without it.
        divorces: DF; likewise.
        hours_probability: P(l); needed only if there are several levels of hours.
    """

    singles_men: ArrayLike
    singles_women: ArrayLike
    couples: ArrayLike
    marriages: ArrayLike | None = None
    divorces: ArrayLike | None = None
    hours_probability: ArrayLike | None = None


@dataclass(frozen=True)
class Identified:
    """What stocks and flows reveal. Anything that they do not is NaN.

    Each parameter and array is also reached by name, as `identified["marriage_cost"]`.

    Attributes:
        parameters: The model's parameters by name, ready for `replace` if all are finite.
        surplus: S̄.
        meeting_rates: λ cell by cell, given κ and σ₀ and with no functional form.
        reservation_men: B_m.
        reservation_women: B_f.
        output: h by hours and couple, with no functional form.
        reasons: For each parameter or array above, the reason for each NaN; "" in other cells.
    """

    parameters: dict[str, Values]
    surplus: Values
    meeting_rates: Values
    reservation_men: Values
    reservation_women: Values
    output: Values
    reasons: dict[str, Shaped[np.ndarray, "..."]]

    def __getitem__(self, name: str) -> Values:
        if name not in self.reasons:
            raise InputError(f"Nothing named {name!r} is recovered. {suggest(name, self.reasons)}")
        return self.parameters[name] if name in self.parameters else getattr(self, name)

    def __repr__(self) -> str:
        lines = [f"{name} = {np.round(x, 6).tolist()}" for name, x in self.parameters.items()]
        for name, cells in self.reasons.items():
            for reason, count in Counter(cells[cells != ""].tolist()).items():
                lines.append(f"{name}: {count} of {cells.size} cells are NaN, as {reason}.")
        return "\n".join(lines)


def identify(
    model: SearchMatching, observed: Observed | Solution, *, known: Sequence[str] = ()
) -> Identified:
    """Invert the model, without solving it.

    Divorces give the surplus of intact couples (4.4). Marriages in the same cells give the meeting
    function, κ and σ₀ (4.3), and with them the surplus of entrants. The Bellman equations then
    give h, and a regression gives the γ's. Both regressions weight cells by their mass.

    Args:
        model: Supplies what is taken as known: the populations, β, θ, g₃, σ and σ_l.
        observed: Stocks and flows; a solution will do.
        known: Any of "age_gap_decay", "marriage_cost" and "marriage_shock_scale", to hold at the
            model's values.
    """
    known = (known,) if isinstance(known, str) else known
    for name in known:
        if name not in MEETING_PARAMETERS[1:]:
            raise InputError(f"known cannot hold {name!r}. {suggest(name, MEETING_PARAMETERS[1:])}")
    data = _checked(model, observed, Observed._fields)
    marriages, divorces = data["marriages"], data["divorces"]
    market, types, searchers, intact, gaps = jax.device_get(_accounts(model, data))
    _check_divorces(divorces, intact)
    pairs = np.multiply.outer(*searchers)
    gaps, meet = (_by_couple(x, pairs) for x in (gaps, market.closeness > 0))

    with np.errstate(divide="ignore", invalid="ignore"):
        stayers = np.maximum(intact - divorces, 0)
        from_divorces = market.divorce_shock_scale * np.log(stayers / divorces)
        by_divorce = (divorces > 0) & (stayers > _NEARLY_ALL * intact)
        rate = np.where(meet & (pairs > 0), marriages / pairs, np.nan)
        both = by_divorce & (rate > 0)
        held = {name: float(getattr(model, name)) for name in known}
        fitted = fit_meetings(
            np.log(rate[both]), gaps[both], from_divorces[both], marriages[both], held
        )
        log_scale, decay, cost, scale = fitted.values()

        rates = np.where(meet, np.exp(log_scale - np.where(gaps > 0, decay * gaps, 0)), 0.0)
        accepting = rate / rates
        from_marriages = scale * (cost + np.log(accepting / (1 - accepting)))
        by_marriage = (accepting > 0) & (accepting < 1 - _NEARLY_ALL)
        surplus = np.where(by_divorce, from_divorces, np.where(by_marriage, from_marriages, np.nan))
        cell_rates = np.where(both, rate * (1 + np.exp(cost - from_divorces / scale)), np.nan)
        # A surplus too low to measure is still known to add next to nothing to anyone's value.
        hopeless = np.where(
            divorces > 0, from_divorces, np.where((intact == 0) & (rate == 0), -np.inf, np.nan)
        )

    for_values = np.where(np.isnan(surplus), hopeless, surplus)
    market = market._replace(marriage_cost=np.asarray(cost), marriage_shock_scale=np.asarray(scale))
    ages = rates[:, 0, 0, :, 0, 0]
    his, hers, output, mean_rate = jax.device_get(
        _unwind(market, searchers, ages, for_values, data["hours_probability"])
    )
    output = np.where(np.isfinite(surplus) & (data["hours_probability"] > 0), output, np.nan)
    normalised = float(model.education_gain[0, 0]), float(model.home_gain[np.argmax(model.hours)])
    parameters = {
        "meeting_rate": np.asarray(mean_rate),
        **{name: np.asarray(fitted[name]) for name in MEETING_PARAMETERS[1:]},
        **fit_production(output, data["hours_probability"] * data["couples"], types, *normalised),
    }

    arrays = {
        "surplus": surplus,
        "meeting_rates": cell_rates,
        "reservation_men": his,
        "reservation_women": hers,
        "output": output,
    }
    no_surplus = [
        ((intact == 0) & ~(meet & (pairs > 0)), "the cell can hold no couples"),
        ((intact > 0) & (divorces == 0), "no couple in the cell divorces"),
        (intact > 0, "every couple in the cell divorces, or nearly every one"),
        (rate == 0, "nobody in the cell marries"),
        (accepting >= 1 - _NEARLY_ALL, "every meeting ends in marriage, or nearly every one"),
        (True, "the meeting function is not identified"),
    ]
    upstream = (True, "it depends on a surplus that is not identified")
    causes = {
        "surplus": no_surplus,
        "meeting_rates": [
            (~both, "the cell needs marriages, divorces and couples who stay"),
            (True, "κ or σ₀ is not identified"),
        ],
        "output": [
            *((np.isnan(surplus) & where, why) for where, why in no_surplus),
            (data["hours_probability"] == 0, "no wife in the cell chooses these hours"),
            upstream,
        ],
        **{
            name: [(True, "the usable cells vary too little to separate it")] for name in parameters
        },
    }
    reasons = {
        name: _explain(np.isnan(values), causes.get(name, [upstream]))
        for name, values in {**parameters, **arrays}.items()
    }
    return Identified(parameters, **arrays, reasons=reasons)


def stock_bound(model: SearchMatching, observed: Observed | Solution) -> Values:
    """Return λn⁺n⁺ + m⁺ − m (4.2), from stocks alone and the model's meeting function.

    A negative cell rejects that meeting function: it has more couples than could have met.
    """
    data = _checked(model, observed, Observed._fields[:3])
    market, _, searchers, intact, _ = _accounts(model, data)
    rates = meeting_rates(market, mean_closeness(market, *searchers))
    pairs = np.multiply.outer(*jax.device_get(searchers))
    return _by_couple(rates, pairs) * pairs + np.asarray(intact) - data["couples"]


def _check_divorces(divorces: Values, intact: Values) -> None:
    """Noise may put a thin cell's divorces above its couples, but not the whole table's."""
    if divorces.sum() > intact.sum():
        raise DataError(
            f"The total of divorces, {divorces.sum():.6g}, exceeds the {intact.sum():.6g} couples "
            "who survive a period. Give stocks and flows on one scale, with flows per period."
        )


def _by_couple(by_ages: ArrayLike, like: Values) -> Values:
    return np.broadcast_to(np.asarray(by_ages)[:, None, None, :, None, None], like.shape)


def _explain(missing: Values, causes: Sequence[tuple[Any, str]]) -> Shaped[np.ndarray, "..."]:
    """The first cause that applies to each missing cell."""
    reasons = np.full(missing.shape, "", dtype=object)
    for applies, reason in reversed(causes):
        reasons[missing & applies] = reason
    return reasons


def _checked(model: SearchMatching, observed: Any, names: Sequence[str]) -> dict[str, Values]:
    labels, data = model.labels(), {}
    for name in names:
        axes = model.axes()[name]
        shape = tuple(len(labels[axis]) for axis in axes)
        values = getattr(observed, name, None)
        if values is None and name == "hours_probability" and shape[0] == 1:
            values = np.ones(shape)
        if values is None or np.shape(values) != shape:
            found = "is missing" if values is None else f"has shape {np.shape(values)}"
            raise DataError(
                f"{name} {found}. Give an array of shape {shape}, by {', '.join(axes)}."
            )
        data[name] = values = np.asarray(values, dtype=float)
        bad = np.argwhere(~(np.isfinite(values) & (values >= 0)))
        if len(bad):
            cell = ",".join(
                f"{axis}={labels[axis][i]}" for axis, i in zip(axes, bad[0], strict=True)
            )
            raise DataError(
                f"{name}[{cell}] = {values[tuple(bad[0])]} is not a mass. Give a finite number of "
                "at least zero."
            )
    return data


@eqx.filter_jit
def _accounts(model: SearchMatching, data: dict[str, Values]) -> tuple[Any, ...]:
    """The market, the couple types, both sexes' n⁺, m⁺, and the age gaps."""
    market, masses = model.market(), jax.tree.map(jnp.asarray, data)
    men, women = market.own, market.other
    searchers = men.on_market(masses["singles_men"]), women.on_market(masses["singles_women"])
    aged = jax.vmap(age_couples, (0, None, 0))(men.departure, women, to_cohorts(masses["couples"]))
    intact = to_types(market, jnp.roll(aged, 1, axis=0))
    return market, model.couple_types(), searchers, intact, age_gaps(men, women)


@jax.jit
def _unwind(
    market: Market,
    searchers: tuple[ByType, ByOtherType],
    rates: Array,
    surplus: Array,
    hours_probability: Array,
) -> tuple[ByType, ByOtherType, Array, Scalar]:
    """B_m, B_f, h and λ₀, from the surplus and the meeting rates λ by ages."""
    men, women, discount = market.own, market.other, market.discount_factor

    def strictly(expectation: Any, values: Array) -> Array:
        """An expectation that is NaN only where a NaN has positive probability."""
        unknown = jnp.isnan(values)
        return jnp.where(
            expectation(unknown * 1.0) > 0, jnp.nan, expectation(jnp.where(unknown, 0, values))
        )

    spread = rates[:, None, None, :, None, None]
    meeting = jnp.where(spread == 0, 0.0, spread * marrying(market, surplus).value)
    his = strictly(lambda x: men.expect(jnp.tensordot(x, searchers[1], 3)), meeting)
    hers = strictly(lambda x: women.expect(jnp.tensordot(searchers[0], x, 3)), meeting)
    his = men.log_wage + discount * men.surplus_share * his
    hers = women.log_wage + discount * women.surplus_share * hers

    def expect(values: Array) -> Array:
        later = to_cohorts(jnp.roll(values, -1, axis=0))
        return to_types(market, jax.vmap(expect_couples, (0, None, 0))(men.arrival, women, later))

    future = strictly(expect, staying(market, surplus).value)
    flow = surplus + market.hours_shock_scale * jnp.log(hours_probability) - discount * future
    options = outside_options(market, his[..., None, None, None], hers[None, None, None])
    output = frontier_output(flow, *options, men.surplus_share)
    # λ averages λ₀ over all pairs of searching singles (3.24).
    return his, hers, output, mean_closeness(market._replace(closeness=rates), *searchers)
