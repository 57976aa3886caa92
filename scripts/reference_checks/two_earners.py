"""`TwoEarners`: values and policies at single states, and life-cycle means."""

import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxmarriage as jm
from jaxmarriage import family as fm
from reference_checks import Case, Comparison, Reference

_SHARED = {
    "T": "periods",
    "beta": "discount_factor",
    "N": "time",
    "hours": "hours",
    "alpha": "home_productivity",
    "zeta": "time_substitution",
    "omega": "goods_substitution",
    "pi": "time_share",
    "n_types": "types",
    "delta": "depreciation",
    "theta": "learning",
    "K_max": "capital_max",
    "sigma_love": "love_sd",
    "love_max": "love_max",
    "kappa": "asset_split",
    "chi": "divorce_cost",
    "p_meet": "meeting_probability",
    "type_corr": "type_correlation",
    "couple_share0": "start_married",
    "A0": "start_assets",
    "tax_rates": "tax_rates",
    "tax_single": "single_brackets",
    "tax_couple": "couple_brackets",
}
_BY_SEX = {
    "rho_": "risk_aversion",
    "phi_": "leisure_weight",
    "eta_": "leisure_curvature",
    "lambda_": "home_weight",
    "b_": "log_wage",
    "s_": "type_sd",
    "gamma_": "capital_return",
    "sigma_K": "capital_sd",
    "K0_": "start_capital",
}
_AT_COUPLES = {
    "stay_value_w": "woman.value",
    "stay_value_m": "man.value",
    "stay_home_w": "woman.housework",
    "stay_home_m": "man.housework",
    "stay_spending": "spending",
    "stay_private_w": "woman.private",
    "power_low": "power_low",
    "power_high": "power_high",
    "nash_power": "nash_power",
}
# The grids that the tolerances suit. The cases are short, so capital and assets stay small.
_GRIDS = {"power_nodes": 41, "love_nodes": 33, "asset_nodes": 64, "asset_limit": 130.0}
_CAPITAL_STEP = 0.3
_LOVE_TRIALS = 801
_WOMEN = 200_000


def matches(reference: Reference) -> bool:
    """Whether the cases have this model's parameters."""
    entries = reference.get("cases")
    first = entries[0] if isinstance(entries, list) and entries else {}
    return isinstance(first, dict) and "couple_share0" in first.get("parameters", {})


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each entry."""
    for position, entry in enumerate(reference["cases"]):
        yield Case(entry.get("name", f"case {position}"), functools.partial(_compare, entry))


def _model(given: dict[str, Any]) -> jm.TwoEarners:
    changes = {name: given[symbol] for symbol, name in _SHARED.items()}
    for suffix, person in (("w", "woman"), ("m", "man")):
        changes |= {f"{person}.{name}": given[key + suffix] for key, name in _BY_SEX.items()}
    states = [(row[1], row[3]) for row in given["single_states"]]
    states += [(row[0], max(row[5:7])) for row in given["couple_states"]]
    gain = given["theta"] * max(given["hours"]) / given["N"]
    start = (0, max(given["K0_w"], given["K0_m"]))
    reach = max(capital + gain * (given["T"] - 1 - t) for t, capital in (start, *states))
    steps = int(np.ceil(1.1 * reach / _CAPITAL_STEP))
    changes |= {"capital_nodes": steps + 1, "capital_limit": steps * _CAPITAL_STEP}
    changes |= {"interest_rate": given["R"] - 1, "remarriage": given["p_meet"] > 0}
    return jm.TwoEarners.preset("small", **changes, **_GRIDS, spending_nodes=200)


def _singles(solution: jm.Solution, rows: np.ndarray, hours: np.ndarray) -> dict[str, np.ndarray]:
    found = []
    for person in ("woman", "man"):
        states = {
            f"{person}.type": rows[:, 2],
            f"{person}.capital": rows[:, 3],
            "assets": rows[:, 4],
        }
        at = fm.household_at(solution, f"single_{person}", rows[:, 1], states)
        work = hours[np.argmax(at["choice_probability"], -1)]
        found.append([at[f"{person}.value"], at["entry_value"], work, at["spending"]])
    names = ("single_value", "single_entry_value", "single_hours", "single_spending")
    return dict(zip(names, np.where(rows[:, 0] == 0, *np.array(found)), strict=True))


def _couples(solution: jm.Solution, rows: np.ndarray, hours: np.ndarray) -> dict[str, np.ndarray]:
    names = ("woman.type", "man.type", "power", "love", "woman.capital", "man.capital", "assets")
    states: dict[str, Any] = dict(zip(names, rows.T[1:, :, None], strict=True))
    # The first column is each row's own love; the others trace out its margin.
    loves = np.linspace(-0.9, 0.9, _LOVE_TRIALS) * float(solution["love.nodes"][-1])
    states["love"] = np.hstack([states["love"], np.broadcast_to(loves, (len(rows), len(loves)))])
    at = fm.household_at(solution, "married", rows[:, :1], states)
    found = {name: np.asarray(at[own][:, 0]) for name, own in _AT_COUPLES.items()}
    work = np.divmod(np.argmax(at["choice_probability"][:, 0], -1), len(hours))
    power = rows[:, 3]
    return found | {
        "stay_value": power * found["stay_value_w"] + (1 - power) * found["stay_value_m"],
        "stay_hours_w": hours[work[0]],
        "stay_hours_m": hours[work[1]],
        "love_threshold": np.array([np.interp(0.0, x[1:], loves) for x in at["margin"]]),
    }


def _means(solution: jm.Solution, hours: np.ndarray) -> dict[str, np.ndarray]:
    """The file's means are of lives that choose their hours between the nodes, so ours are too."""
    model, lives = solution.model, solution.model.simulate(0, _WOMEN)
    married, found = np.asarray(lives["married"]), {}
    work = {x: hours[np.nan_to_num(lives[f"{x}.work"]).astype(int)] for x in ("woman", "man")}
    columns = {"spending": lives["spending"], "assets": lives["savings"]}
    for name, column in (columns | {"hours": work["woman"]}).items():
        found[f"singles_{name}"] = np.mean(np.asarray(column), 0, where=~married)
    columns |= {"power": lives["power"], "love": lives["love"]}
    for suffix, person in (("w", "woman"), ("m", "man")):
        columns |= {f"hours_{suffix}": work[person], f"home_{suffix}": lives[f"{person}.housework"]}
    found |= {f"couples_{x}": np.mean(np.asarray(y), 0, where=married) for x, y in columns.items()}
    built = (1 - model.depreciation) * lives["woman.capital"] + model.learning * work[
        "woman"
    ] / model.time
    exact = {"married": solution["married"], "divorced": solution["divorces"]}
    return found | exact | {"women_K": np.minimum(built, model.capital_max).mean(0)}


def _compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    given = entry["parameters"]
    solution, hours = _model(given).solve(), np.array(given["hours"], float)
    found = _means(solution, hours)
    singles = np.array(given["single_states"], float)
    found |= _singles(solution, singles, hours)
    found |= _couples(solution, np.array(given["couple_states"], float), hours)
    # Spending jumps in assets, and some singles lie beside a jump, so it gets a solve of its own.
    # Without meetings that needs close asset nodes and no detail about couples. With them, couples'
    # switches of hours add small jumps that the file's 28 asset nodes smooth over, so we take 28
    # too. One man is at such a jump: on 48 and 64 nodes he is off by 2.2 and −0.6, against 0.53.
    sizes = {"asset_nodes": 256, "power_nodes": 3, "love_nodes": 3}
    other = solution.model.replace({"asset_nodes": 28} if given["p_meet"] > 0 else sizes)
    del solution
    found["single_spending"] = _singles(other.solve(throw=False), singles, hours)["single_spending"]
    for name, expected in entry["expected"].items():
        actual = found[name][: len(expected)]
        yield Comparison(name, actual, expected, absolute=entry["tolerance"][name])
