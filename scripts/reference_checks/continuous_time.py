"""The layout of `continuous-time.json`: cases of several kinds, and Table B.1 as published."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

_NAMES = {
    "alpha": "consumption_weight",
    "zeta": "home_curvature",
    "c_bar": "subsistence",
    "phi": "equivalence_scale",
    "theta": "goods_share",
    "kappa": "goods_substitution",
    "beta_tilde": "discount_factor",
    "delta": "exit_probability",
    "mu_s": "draw_mean",
    "var_s": "draw_variance",
    "mu_m": "quality_mean",
    "var_m": "quality_variance",
    "rho_ar": "quality_persistence",
    "eta": "mean_reversion",
    "p_1950": "initial_price",
    "p_decline": "price_decline",
    "w_1950": "initial_wage",
    "w_growth": "wage_growth",
    "n": "nodes",
    "n_std": "grid_width",
    "step": "pseudo_time_step",
    "span": "grid_span",
}
_SPANS = {"s": "draws", "m": "marriages"}
_ALLOCATION = {
    "v": "utility",
    "c": "consumption",
    "d": "home_goods",
    "h": "home_hours",
    "n": "home_output",
}


def matches(reference: Reference) -> bool:
    entries = reference.get("cases")
    return isinstance(entries, list) and any(
        isinstance(entry, dict)
        and entry.get("kind") in _KINDS
        and {"mu_s", "c_bar"} & entry.get("inputs", {}).get("params", {}).keys()
        for entry in entries
    )


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    for number, entry in enumerate(reference["cases"]):
        yield Case(entry.get("id", f"{entry['kind']}-{number}"), partial(_compare, entry))
    table = reference.get("published", {}).get("table_B1", {})
    for name in ("continuous", "discrete"):
        column = table.get(name, {})
        for year in filter(str.isdigit, column):
            entry = {
                **column,
                "kind": f"{name}_paper",
                "inputs": {"year": int(year), "params": column["params"]},
                "expected": column[year],
            }
            yield Case(f"table-B1-{name}-{year}", partial(_compare, entry))


def _renamed(values: Mapping[str, Any]) -> dict[str, Any]:
    return {_NAMES.get(name, name): value for name, value in values.items()}


def _model(entry: Reference, **settings: Any) -> Any:
    inputs = entry["inputs"]
    values = _renamed({**inputs["params"], **entry.get("settings", {})})
    if "p" in inputs:
        values |= {"initial_price": inputs["p"], "initial_wage": inputs["w"]}
    else:
        values["year"] = inputs.get("year", 1950)
    if "grid_span" in values:
        values["grid_span"] = _SPANS[values["grid_span"]]
    discrete = entry["kind"].startswith("discrete")
    values.pop("mean_reversion" if discrete else "quality_persistence", None)
    if discrete:
        values.pop("meeting_rate", None)
    scheme = "paper" if entry["kind"].endswith("paper") else "exact"
    return (jm.DiscreteTime if discrete else jm.ContinuousTime)(scheme=scheme, **values, **settings)


def _household(entry: Reference) -> Mapping[str, Any]:
    solution = _model(entry).solve()
    return {key: solution[name][int(entry["inputs"]["z"]) - 1] for key, name in _ALLOCATION.items()}


def _steady_state(entry: Reference) -> Mapping[str, Any]:
    solution = _model(entry).solve()
    return {name: solution[name] for name in entry["expected"]}


def _duration(entry: Reference) -> Mapping[str, Any]:
    durations, order = np.unique(entry["inputs"]["durations"], return_inverse=True)
    moments = _model(entry, durations=durations.tolist()).moments()
    return {name: moments[name][order] for name in entry["expected"]}


@jax.jit
def _slopes(model: Any, values: dict[str, Any]) -> Any:
    return jax.jacrev(lambda values: model.replace(**values).moments())(values)


def _jacobian(entry: Reference) -> Mapping[str, Any]:
    model = _model(entry)
    slopes = _slopes(model, {name: getattr(model, name) for name in _renamed(entry["expected"])})
    return {
        key: {moment: slopes[moment][_NAMES.get(key, key)] for moment in column}
        for key, column in entry["expected"].items()
    }


def _transition(entry: Reference) -> Mapping[str, Any]:
    prices, years = _renamed(entry["inputs"]["price_path"]), np.array(entry["inputs"]["years"])
    path = jm.continuous_time.Transition(
        frozen_after=prices.pop("frozen_after"),
        economy=_model(entry, **prices),
        last_year=max(int(years.max()), 1951),
    ).moments()
    return {name: path[name][years - 1950] for name in entry["expected"]}


_KINDS: dict[str, Callable[[Reference], Mapping[str, Any]]] = {
    "household": _household,
    "discrete_paper": _steady_state,
    "discrete_exact": _steady_state,
    "continuous_paper": _steady_state,
    "continuous_exact": _steady_state,
    "duration": _duration,
    "continuous_exact_jacobian": _jacobian,
    "transition": _transition,
}


def _compare(entry: Reference) -> Iterator[Comparison]:
    return _pairs(_KINDS[entry["kind"]](entry), entry["expected"], entry["abs_tol"], "")


def _pairs(actual: Any, expected: Any, tolerance: Any, prefix: str) -> Iterator[Comparison]:
    for name, value in expected.items():
        allowed = tolerance[name] if isinstance(tolerance, dict) else tolerance
        if isinstance(value, dict):
            yield from _pairs(actual[name], value, allowed, f"{prefix}{name}: ")
        else:
            yield Comparison(prefix + name, actual[name], value, absolute=allowed)
