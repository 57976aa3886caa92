"""Limited commitment: values and policies at single states, and life-cycle means."""

import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

_SHARED = {
    "beta": "discount_factor",
    "kappa_w": "asset_split",
    "sigma": "love_sd",
    "chi": "divorce_cost",
    "T": "periods",
}
_BY_SEX = {
    "Y": "income",
    "rho": "risk_aversion",
    "alpha1": "private_weight",
    "alpha2": "public_weight",
    "phi": "substitution",
}
_OUTPUTS = {
    "outside_w": "woman_outside_option",
    "outside_m": "man_outside_option",
    "stay_w": "woman_stay_value",
    "stay_m": "man_stay_value",
    "divorce": "divorced",
    "share_in_couple": "married",
}


def matches(reference: Reference) -> bool:
    """Whether the cases are states or life cycles of this model."""
    entries = reference.get("cases")
    first = entries[0] if isinstance(entries, list) and entries else {}
    return isinstance(first, dict) and "kappa_w" in first.get("inputs", {}).get("params", {})


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each entry, solved on the default grids."""
    for position, entry in enumerate(reference["cases"]):
        yield Case(entry.get("id", f"case {position}"), functools.partial(_compare, entry))


def changes_for(params: dict[str, Any]) -> dict[str, Any]:
    """The file's parameters under the model's names."""
    changes = {name: params[symbol] for symbol, name in _SHARED.items()}
    changes["interest_rate"] = params["R"] - 1
    for suffix, spouse in (("w", "woman"), ("m", "man")):
        changes |= {f"{spouse}.{name}": params[f"{key}_{suffix}"] for key, name in _BY_SEX.items()}
    if isinstance(params["p_meet"], list):
        return {**changes, "meeting_probability": 1.0, "meeting_profile": tuple(params["p_meet"])}
    return {**changes, "meeting_probability": params["p_meet"]}


@functools.lru_cache(maxsize=1)
def _solve(**changes: Any) -> jm.Solution:
    return jm.LimitedCommitment().replace(changes).solve()


def _compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    changes, state = changes_for(entry["inputs"]["params"]), entry["inputs"]["state"]
    point = {name: state[name] for name in ("power", "love", "assets")}
    if "t" in state:
        solution = _solve(**changes)
        if abs(point["love"]) > solution.love[-1]:
            solution = _solve(**changes, love_limit=1.2 * abs(point["love"]))
        found = jm.limited_commitment.couple_at(solution, period=state["t"], **point)
    else:
        found = _solve(**changes, **{f"start_{name}": x for name, x in point.items()}).moments()
    for name, expected in entry["expected"].items():
        actual = found[str(_OUTPUTS.get(name, name))].astype(float)
        yield Comparison(name, actual, expected, absolute=entry["abs_tol"][name])
