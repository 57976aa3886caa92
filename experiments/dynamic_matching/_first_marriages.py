"""Women's first marriages in the National Survey of Family Growth, as an annual panel."""

from typing import Any

import numpy as np
import pandas as pd

import jaxmarriage as jm

ENTRY_AGE = 15
EDUCATION = ("less_than_high_school", "high_school", "some_college", "bachelor_or_more")


def survey_lives(survey: pd.DataFrame) -> pd.DataFrame:
    """One row for each woman, with dates in periods since the age of entry.

    Women under 25 are left out, as their education is unfinished. Only whole years before the
    interview count. Separation counts as divorce, and widowhood as censoring.
    """
    wedding = (survey["marriage_cm"] - survey["birth_cm"]) // 12 - ENTRY_AGE
    months = survey["marriage_end_cm"] - survey["marriage_cm"]
    outcome = survey["marriage_outcome"]
    stop = survey["interview_cm"].where(outcome != "widowed", survey["marriage_end_cm"])
    years_seen = (stop - survey["marriage_cm"]) // 12
    followed = (survey["interview_cm"] - survey["birth_cm"]) // 12 - ENTRY_AGE
    lives = survey.assign(
        followed=followed,
        wedding=wedding.where(wedding < followed),
        divorce=(wedding + months // 12 + 1).where(outcome.isin(["divorced", "separated"])),
        periods=(wedding + years_seen + 1).where(wedding < followed, followed),
        partner_education=survey["husband_education_if_still_married"].where(outcome == "intact"),
    )
    dated = outcome.isna() | ((wedding >= 0) & ((outcome == "intact") | (months >= 0)))
    return lives.loc[(survey["age"] >= 25) & dated].reset_index(drop=True)


def simulated_lives(model: jm.DynamicMatching, like: Any, n: int) -> pd.DataFrame:
    """Women of the model, with the education mix and the censoring of a survey's."""
    mix = like.groupby("education")["weight"].sum().reindex(EDUCATION).to_numpy()
    lives = model.replace({"women.entrants": mix, "men.entrants": 1e-9}).simulate(0, n)
    married = np.asarray(lives["married"])
    ended = np.maximum.accumulate(married, axis=1) & ~married
    wedding, divorce = (np.where(x.any(1), x.argmax(1), np.nan) for x in (married, ended))
    followed = like["followed"].sample(n, replace=True, weights=like["weight"], random_state=0)
    husband = np.asarray(lives["partner_education"])[np.arange(n), married.argmax(1)]
    columns = {
        "weight": 1.0,
        "education": np.array(EDUCATION)[lives["education"]],
        "partner_education": np.where(divorce < followed, None, np.array(EDUCATION)[husband]),  # pyright: ignore
        "wedding": wedding,
        "divorce": divorce,
        "periods": followed.to_numpy(),
    }
    return pd.DataFrame(columns)


def as_panel(lives: Any) -> pd.DataFrame:
    """One row for each woman and year, up to her first divorce."""
    rows = lives.loc[
        lives.index.repeat(np.fmin(lives["periods"], lives["divorce"] + 1).astype(int))
    ]
    period = rows.groupby(level=0).cumcount()
    married = (period >= rows["wedding"]) & (period != rows["divorce"])
    panel = rows[["education", "weight", "wedding"]].assign(
        sex="women",
        period=period,
        married=married,
        partner_education=rows["partner_education"].where(married),
        partner_previously_married=np.nan,
    )
    return panel.reset_index(names="person_id")


def weighted_mean(rows: Any, outcome: Any, by: Any) -> pd.DataFrame:
    """A weighted share in each group, with a standard error that ignores the survey's clusters."""
    weight = rows["weight"]
    total = weight.groupby(by).sum()
    share = (weight * outcome).groupby(by).sum() / total
    variance = share * (1 - share) * (weight**2).groupby(by).sum() / total**2
    return pd.DataFrame({"share": share, "error": np.sqrt(variance)})


def statistics(panel: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Hazards of first marriage and of divorce, and sorting where the husband is known."""
    duration = panel["period"] - panel["wedding"]
    single, couples = panel.loc[~(duration > 0)], panel.loc[duration.between(1, 20)]
    known = panel.loc[(duration == 0) & panel["partner_education"].notna()]
    level = {name: position for position, name in enumerate(EDUCATION)}
    graduate, wife = known["partner_education"] == EDUCATION[-1], known["education"].map(level)
    return {
        "marriage": weighted_mean(single, single["married"], single["period"] + ENTRY_AGE),
        "divorce": weighted_mean(couples, ~couples["married"], duration[couples.index]),
        "divorce_by_education": weighted_mean(
            couples, ~couples["married"], couples["education"].map(level)
        ),
        "graduate_husband": weighted_mean(known, graduate, wife),
        "same_education": weighted_mean(
            known, known["partner_education"] == known["education"], wife
        ),
    }
