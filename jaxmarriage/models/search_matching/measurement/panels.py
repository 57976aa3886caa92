"""Person panels: this model's columns and rules, and the lives that a panel holds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmarriage.core import DataError
from jaxmarriage.data.readers.person_panel import PanelSchema, PersonPanel, read_person_panel
from jaxmarriage.data.schema import SEX, Column

Mask = Bool[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]
Numbers = Float[np.ndarray, " row"]


def panel_schema(education: Sequence[str]) -> PanelSchema:
    """Return the columns. `widowed` says that the last wave's partner has since died."""
    return PanelSchema(
        time="wave",
        columns=(
            SEX,
            Column("age", lower=0),
            Column("education", "category", labels=education, constant=True),
            Column("wage", blanks=True, above=0),
            Column("partner_id", "id", blanks=True),
            Column("partner_age", blanks=True, lower=0),
            Column("partner_education", "category", labels=education, blanks=True),
            Column("partner_wage", required=False, blanks=True, above=0),
            Column("wife_hours", required=False, blanks=True, lower=0, upper=1),
            Column("widowed", "boolean", required=False),
            Column("weight", required=False, lower=0),
        ),
    )


class Lives(NamedTuple):
    """A checked panel, placed on a model's ages.

    Attributes:
        panel: The rows.
        period: Each row's age, in periods from entry.
        inside: Whether the model has that age.
        weight: The sampling weight, or one.
        partner_row: The partner's row in the same wave, or -1.
    """

    panel: PersonPanel
    period: Codes
    inside: Mask
    weight: Numbers
    partner_row: Codes


def periods_of(model: Any, age: Numbers) -> Numbers:
    """Return ages in whole periods from entry."""
    return (age - model.men.entry_age) // model.men.period_years


def read_lives(model: Any, source: Any, **options: Any) -> Lives:
    """Read a panel for `model`, and refuse impossible transitions."""
    panel = read_person_panel(source, model, **options)
    _check_ages(panel, model.men.period_years)
    partner_row = _partner_rows(panel)
    _check_partners(panel, partner_row)
    period = periods_of(model, panel["age"]).astype(int)
    inside = (period >= 0) & (
        period < np.where(panel["sex"], model.women.periods, model.men.periods)
    )
    weight = panel["weight"] if "weight" in panel else np.ones(len(panel))
    if not weight[inside].any():
        raise DataError(
            f"{panel.source}: no row with positive weight has one of the model's ages, which start "
            f"at {model.men.entry_age}; its ages run from {panel['age'].min():g} to "
            f"{panel['age'].max():g}. Give ages in years, or change entry_age."
        )
    return Lives(panel, period, inside, weight, partner_row)


def _check_ages(panel: PersonPanel, years: int) -> None:
    """Interview dates may move an age by a year, but not the typical age."""
    step = panel["age"] - panel.previous("age")
    later = ~panel.first
    slack = 1 if later.any() and abs(np.median(step[later]) - years) < 0.5 else 0.5
    panel.reject(
        later & (np.abs(step - years) > slack),
        f"age does not rise by one period, {years} years, from one wave to the next",
        "Keep waves that are one period apart, or change period_years.",
    )


def _partner_rows(panel: PersonPanel) -> Codes:
    partner = panel["partner_id"]
    member = np.where((partner >= 0) & (partner < panel.people), partner, 0)
    row = np.flatnonzero(panel.first)[member]
    row = np.clip(row + panel.time - panel.time[row], 0, len(panel) - 1)
    return np.where((panel.person[row] == partner) & (panel.time[row] == panel.time), row, -1)


def _check_partners(panel: PersonPanel, partner_row: Codes) -> None:
    partner, education = panel["partner_id"], panel["partner_education"]
    partnered, linked = partner >= 0, partner_row >= 0
    described = np.isfinite(panel["partner_age"]), education >= 0
    stays = partnered & ~panel.first & (partner == panel.previous("partner_id"))
    wave = np.unique(panel.time, return_inverse=True)[1]
    _, claim, claims = np.unique(
        partner * (wave.max() + 1) + wave, return_inverse=True, return_counts=True
    )
    recheck = "Check partner_id."
    for wrong, problem, remedy in (
        (partner == panel.person, "people are their own partners", recheck),
        (
            ~partnered & (described[0] | described[1]),
            "singles have a partner_age or partner_education",
            "Give the partner_id, or leave all three blank.",
        ),
        (
            partnered & ~(described[0] & described[1]),
            "partners have no partner_age or partner_education",
            "Fill both in, and leave partner_id blank for singles.",
        ),
        (partnered & (claims[claim] > 1), "several people have the same partner at once", recheck),
        (
            linked & (partner[partner_row] != panel.person),
            "the partner's own row names someone else, or nobody",
            recheck,
        ),
        (
            linked & (panel["sex"][partner_row] == panel["sex"]),
            "partners have the same sex, which this model does not cover",
            "Check sex, or leave these couples out.",
        ),
        (
            (stays & (education != panel.previous("partner_education")))
            | (linked & (education != panel["education"][partner_row])),
            "partner_education differs from the last wave's, or from the partner's own row",
            "Education is fixed: give each person one value.",
        ),
    ):
        panel.reject(wrong, problem, remedy)
    if "widowed" in panel:
        panel.reject(
            stays & panel["widowed"], "widowed people keep their partner", "Check widowed."
        )
