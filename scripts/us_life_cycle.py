"""Compute the summary figures that `jm.us_life_cycle` embeds.

    python scripts/us_life_cycle.py DIR > jaxmarriage/data/us/us_life_cycle.json

DIR holds `marital_status_by_age_ssa.csv`, `nsfg_marriage_histories.csv`, `gss_persons.csv`,
`spouses_education.csv` and `us_marriage_series.csv`. That module's docstring names their sources.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmarriage as jm

YEARS, AGES = range(1968, 2019), range(20, 50)
AGE_GAP = 2
LEAST_YEARS_AT_RISK, LEAST_WIVES = 200, 50


def marital_status(table: pd.DataFrame) -> dict[str, list[list[float]]]:
    """Shares by year and the man's age: the mean of his and of a woman's who is younger."""
    table = table.assign(age=table["age"] + AGE_GAP * (table["sex"] == "female"))
    table = table.loc[table["year"].isin(YEARS) & table["age"].isin(AGES)]
    return {
        name: table.pivot_table(f"share_{name}", "year", "age").to_numpy().round(4).tolist()
        for name in ("married", "never_married", "divorced")
    }


def hazards(women: pd.DataFrame) -> jm.Targets:
    """Yearly chances of first marriage, of its ending in divorce, and of a second marriage."""
    wed, again, seen = (women[f"{x}_cm"] for x in ("marriage", "second_marriage", "interview"))
    divorced, ended = women["outcome"] == "D", women["outcome"].isin(["D", "W"])
    free = women["end_cm"].where(divorced & ((women["times_married"] < 2) | again.notna()))
    spells = {
        "first_marriage": (women["birth_cm"], wed.fillna(seen), wed.notna()),
        "divorce": (wed, women["end_cm"].where(ended, seen), divorced),
        "remarriage": (free, again.fillna(seen), again.notna()),
    }
    cells: dict[str, Any] = {"birth": "birth_cm", "year": range(1960, 2020, 5)}
    cells["least_exposure"] = LEAST_YEARS_AT_RISK
    moments = {name: jm.Rates(*x, age=range(20, 50, 5), **cells) for name, x in spells.items()}
    for name in ("first_marriage", "divorce"):
        for high, level in enumerate(("low", "high")):
            start, *rest = spells[name]
            start = start.where(women["high"] == high)
            moments[f"{name}.{level}"] = jm.Rates(start, *rest, age=range(20, 40, 5), **cells)
    rates = jm.Targets.from_histories(
        women,
        moments,
        clock="century months",
        weight="weight",
        strata=["survey", "stratum"],
        cluster="psu",
    )

    def renamed(name: str) -> str:
        stem, selectors = name.replace("age=", "womens_age=").replace("year=", "period=").split("[")
        stem, _, level = stem.partition(".")
        split = f"_by_education[education={level}," if level else "["
        return f"{stem}_hazard_by_period{split}{selectors}"

    lasting = np.exp(-rates.values)
    return jm.Targets(
        dict(zip(map(renamed, rates.names), 1 - lasting, strict=True)),
        covariance=np.outer(lasting, lasting) * np.asarray(rates.covariance),
    )


def wives_work(people: pd.DataFrame) -> jm.Targets:
    """The share of wives at work, by period and age, and by education or child."""
    first, age = people["year"] // 5 * 5, people["age"] // 5 * 5
    cell = "period=" + first.astype(str) + "-" + np.minimum(first + 4, YEARS[-1]).astype(str)
    cell += ",womens_age=" + age.astype(str) + "-" + (age + 4).astype(str)
    wife = (people["sex"] == "f") & (people["status"] == "M") & (age < 45)
    splits = {
        "education": (people["school_years"], 13, ("low", "high")),
        "child": (people["children"], 1, ("no", "yes")),
    }
    columns = {}
    for axis, (column, cut, labels) in splits.items():
        label = pd.Series(np.where(column >= cut, labels[1], labels[0]), people.index)
        name = f"wives_employed_by_period_by_{axis}[{axis}=" + label + "," + cell + "]"
        seen = people["employed"].where(wife & column.notna())
        for each, count in seen.groupby(name).count().to_dict().items():
            if count >= LEAST_WIVES:
                columns[each] = seen.where(name == each)
    design: dict[str, Any] = {"weight": "weight", "strata": ["year", "stratum"], "cluster": "psu"}
    frame = pd.concat([people, pd.DataFrame(columns)], axis=1)
    return jm.Targets.from_means(frame, list(columns), lonely="centre", **design)


def sorting(table: pd.DataFrame) -> jm.Targets:
    """The correlation of spouses' college in each period's middle year.

    Its error is that of the log odds ratio, carried over at fixed margins.
    """
    table = table.loc[table["survey"] == "GSS"]
    shares = table.filter(like="husband_").to_numpy().reshape(-1, 2, 2)
    spread = np.sqrt(shares.sum(1).prod(1) * shares.sum(2).prod(1))
    errors = table["se_log_odds_ratio"].to_numpy() / (1 / shares).sum((1, 2)) / spread
    names = [f"education_correlation[year={x}]" for x in (table.year_min + table.year_max) // 2]
    return jm.Targets(dict(zip(names, np.linalg.det(shares) / spread, strict=True)), errors)


def births(table: pd.DataFrame) -> list[list[float]]:
    """Births per thousand women, by year from 1960 and for the five-year groups of 15 to 44."""
    rates = table.pivot(index="year", columns="age_min", values="births_per_1000_women")
    return rates.loc[1960:, 15:40].to_numpy().tolist()


def experience(table: pd.DataFrame) -> dict[str, list[float]]:
    """A woman's return to a ninth year at work: the mean of two surveys, and half their gap."""
    women = table.loc[(table["sex"] == "female") & (table["model"] == "experience_and_age")]
    returns = (women["experience"] + 0.17 * women["experience_sq_100"]).groupby(women["education"])
    return {str(level): [round(x.mean(), 4), round(np.ptp(x) / 2, 4)] for level, x in returns}


def _stored(targets: jm.Targets) -> dict[str, Any]:
    errors = targets.standard_errors
    correlation = np.rint(1000 * np.asarray(targets.covariance) / np.outer(errors, errors))
    pairs = np.column_stack([targets.values, errors]).round(5).tolist()
    return {
        "values_and_errors": dict(zip(targets.names, pairs, strict=True)),
        "correlation_per_mille": [x[:i].astype(int).tolist() for i, x in enumerate(correlation)],
    }


def summarise(folder: Path) -> dict[str, Any]:
    """All that is embedded."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*neither a stratum")  # The earliest surveys have none.
        surveys = {
            "hazards": hazards(pd.read_csv(folder / "nsfg_marriage_histories.csv")),
            "wives_work": wives_work(pd.read_csv(folder / "gss_persons.csv")),
            "sorting": sorting(pd.read_csv(folder / "spouses_education.csv")),
        }
    status = marital_status(pd.read_csv(folder / "marital_status_by_age_ssa.csv"))
    yearly = pd.read_csv(folder / "us_marriage_series.csv", index_col="year")
    early = yearly.loc[1960:1963, "divorces_per_1000_married_women_derived"].mean() / 1000
    return {
        "marital_status": status,
        "births": births(pd.read_csv(folder.resolve().parent / "birth_rates_by_age.csv")),
        "experience": experience(pd.read_csv(folder / "returns_to_experience.csv")),
        "early_divorce": round(float(early), 5),
        **{name: _stored(x) for name, x in surveys.items()},
    }


def _text(thing: Any, indent: str = "") -> str:
    """JSON with a line for each list of numbers."""
    inner = indent + " "
    if isinstance(thing, dict):
        lines = [f"{inner}{json.dumps(key)}: {_text(x, inner)}" for key, x in thing.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(thing, list) and thing and isinstance(thing[0], list):
        return "[\n" + ",\n".join(inner + _text(x) for x in thing) + f"\n{indent}]"
    return json.dumps(thing, separators=(",", ":"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    try:
        print(_text(summarise(parser.parse_args().folder)))
    except OSError as error:
        parser.error(f"cannot read {error.filename}: {error.strerror}")
