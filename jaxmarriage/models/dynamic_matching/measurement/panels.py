"""Person panels: this model's columns and rules, and the marriages that a panel holds."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmarriage.core import Panel
from jaxmarriage.data.readers.person_panel import PanelSchema, PersonPanel, read_person_panel
from jaxmarriage.data.schema import SEX, SEXES, Column
from jaxmarriage.models.dynamic_matching.population import Population

if TYPE_CHECKING:
    from jaxmarriage.models.dynamic_matching.model import DynamicMatching

_BATCH_ROWS = 1_000_000
"""Simulated lives are checked this many rows at a time, which bounds memory."""


class People(NamedTuple):
    """A panel's people. Education is a position among the labels of the person's own sex."""

    sex: Int[np.ndarray, " person"]
    education: Int[np.ndarray, " person"]
    order: Int[np.ndarray, " person"]
    """One if previously married at entry."""
    periods: Int[np.ndarray, " person"]
    weight: Float[np.ndarray, " person"]


class Marriages(NamedTuple):
    """A panel's marriages, by person and then by date. A spouse's unknown trait is -1."""

    person: Int[np.ndarray, " marriage"]
    first: Int[np.ndarray, " marriage"]
    last: Int[np.ndarray, " marriage"]
    """The last period in which the person is seen in this marriage."""
    partner_education: Int[np.ndarray, " marriage"]
    partner_order: Int[np.ndarray, " marriage"]

    def rank(self) -> Int[np.ndarray, " marriage"]:
        """How many marriages the person has had in the panel before each one."""
        return np.arange(len(self.person)) - np.searchsorted(self.person, self.person)

    def own_order(self, people: People) -> Int[np.ndarray, " marriage"]:
        """One if the person was married before."""
        return np.maximum(people.order[self.person], self.rank() > 0)

    def divorced(self, people: People) -> Bool[np.ndarray, " marriage"]:
        """Whether the person is seen single afterwards."""
        return self.last + 1 < people.periods[self.person]


def education_labels(men: Population, women: Population) -> tuple[Any, ...]:
    """The labels that a panel's education columns may hold."""
    return tuple(dict.fromkeys((*men.education, *women.education)))


def panel_schema(men: Population, women: Population) -> PanelSchema:
    """The columns of a panel of these two populations."""
    labels = education_labels(men, women)
    return PanelSchema(
        columns=(
            SEX,
            Column("education", "category", labels=labels, constant=True),
            Column("married", "boolean"),
            Column("partner_education", "category", labels=labels, blanks=True),
            Column("partner_previously_married", "boolean", blanks=True),
            Column("previously_married", "boolean", required=False),
            Column("partner_id", "id", blanks=True, required=False),
            Column("weight", "number", lower=0, constant=True, required=False),
        )
    )


def read_marriages(
    model: "DynamicMatching", source: Any, recode: bool, unknown_partners: bool
) -> tuple[People, Marriages, Int[np.ndarray, " person"] | None]:
    """Check a panel against the model, and give its people, marriages and clusters of spouses."""
    people, marriages, clusters, seen = [], [], None, 0
    for panel in _batches(source, model.panel_schema()):
        some_people, some_marriages = _read_batch(model, panel, recode, unknown_partners)
        people.append(some_people)
        marriages.append(some_marriages._replace(person=some_marriages.person + seen))
        seen += panel.people
        clusters = panel.families(panel["married"] > 0) if "partner_id" in panel else None
    return (
        People(*map(np.concatenate, zip(*people, strict=True))),
        Marriages(*map(np.concatenate, zip(*marriages, strict=True))),
        clusters,
    )


def _batches(source: Any, schema: PanelSchema) -> Iterator[PersonPanel]:
    """The whole panel, or simulated lives in batches of people if none points to another."""
    if not isinstance(source, Panel) or {"partner_id", "person_id"} & set(source.columns):
        yield read_person_panel(source, schema)
        return
    columns = {
        c.name: np.asarray(source[c.name]) for c in schema.columns if c.name in source.columns
    }
    count, seen = len(next(iter(source.columns.values()))), 0
    columns["person_id"] = np.arange(count)
    categories = {name: labels for name, labels in source.categories if name in columns}
    size = max(_BATCH_ROWS // len(source.times), 1)
    for start in range(0, count, size):
        some: dict[str, Any] = {name: x[start : start + size] for name, x in columns.items()}
        present = None if source.present is None else source.present[start : start + size]
        batch = Panel(some, source.times, source.time_name, present, categories)
        panel = read_person_panel(batch, schema)
        yield dataclasses.replace(panel, rows=panel.rows + seen)
        seen += len(panel)


def _read_batch(
    model: "DynamicMatching", panel: PersonPanel, recode: bool, unknown_partners: bool
) -> tuple[People, Marriages]:
    entry, sex, time = panel.first, panel["sex"], panel.time
    panel.reject(
        entry & (time != 0),
        "a history does not start in period 0",
        "Everyone enters period 0 single; count periods from the cohort's entry.",
    )
    panel.reject(
        time >= model.periods,
        f"a history runs past the model's last period, {model.periods - 1}",
        "Raise the model's periods, which should lie well beyond the ages studied.",
    )
    married = panel["married"].astype(bool)
    education = _own_labels(model, panel, "education", sex, np.ones_like(married))
    traits = [
        _own_labels(model, panel, "partner_education", 1 - sex, married),
        np.nan_to_num(panel["partner_previously_married"], nan=-1).astype(int),
    ]
    marks = [*traits, panel["partner_id"]] if "partner_id" in panel else traits
    changed = _spouse_changes(married, entry, marks)
    if not recode:
        panel.reject(
            changed,
            "the spouse changes with no single period between, which the model rules out",
            "Use model.sample(panel, recode=True) to read it as a divorce and a later wedding. "
            "partner_previously_married is the spouse's status at the wedding.",
        )
    married = married & ~changed
    wedding = married & (entry | ~np.roll(married, 1))
    starts, ends = np.flatnonzero(wedding), married & (panel.last | ~np.roll(married, -1))
    spouse = [np.maximum.reduceat(np.where(married, trait, -1), starts) for trait in traits]
    marriages = Marriages(panel.person[starts], time[starts], time[ends], *spouse)

    def optional(name: str, default: float) -> np.ndarray:
        return panel[name][entry] if name in panel else np.full(panel.people, default)

    order = optional("previously_married", 0).astype(int)
    people = People(
        sex[entry], education[entry], order, time[panel.last] + 1, optional("weight", 1.0)
    )

    def reject_rows(rows: np.ndarray, problem: str, remedy: str) -> None:
        panel.reject(np.bincount(rows, minlength=len(panel)) > 0, problem, remedy)

    if not unknown_partners:
        reject_rows(
            starts[np.minimum(*spouse) < 0],
            "partner_education or partner_previously_married is blank throughout a marriage",
            "Fill it in, or use model.sample(panel, unknown_partners=True) to sum over it.",
        )
    if model.mode == "clearing":
        entrant_absent, spouse_absent = _absent_from_market(model, people, marriages)
        remedy = "Give that type a mass in the model's entrants or divorced_entrants."
        problem = "a person enters as a type that the model's cohort lacks"
        reject_rows(np.flatnonzero(entry)[entrant_absent], problem, remedy)
        problem = "a spouse's type has no singles in that period (the divorced return in period 2)"
        reject_rows(starts[spouse_absent], problem, remedy)
    return people, marriages


def _own_labels(
    model: "DynamicMatching", panel: PersonPanel, name: str, sex: np.ndarray, used: np.ndarray
) -> Int[np.ndarray, " row"]:
    """An education column as positions among the labels of the sex that it describes."""
    labels = education_labels(model.men, model.women)
    levels = model.men.education, model.women.education
    positions = [[own.index(x) if x in own else -1 for x in labels] + [-1] for own in levels]
    found = np.array(positions)[sex, panel[name]]
    known = " and ".join(f"{who} have {own}" for who, own in zip(SEXES, levels, strict=True))
    wrong = used & (found < 0) & (panel[name] >= 0)
    panel.reject(wrong, f"{name} has a level of the other sex", f"In the model, {known}.")
    return found


def _spouse_changes(
    married: Bool[np.ndarray, " row"], entry: Bool[np.ndarray, " row"], marks: list[np.ndarray]
) -> Bool[np.ndarray, " row"]:
    """Where a mark of the spouse differs from its last known value in a run of married rows."""
    continues = married & np.roll(married, 1) & ~entry
    changed = np.zeros_like(married)
    for mark in marks:
        latest = np.maximum.accumulate(np.where((mark >= 0) | ~continues, np.arange(len(mark)), 0))
        before = np.roll(mark[latest], 1)
        changed |= continues & (mark >= 0) & (before >= 0) & (mark != before)
    return changed


def _absent_from_market(
    model: "DynamicMatching", people: People, marriages: Marriages
) -> tuple[Bool[np.ndarray, " person"], Bool[np.ndarray, " marriage"]]:
    """The people, and the spouses, of a type that has no singles in the market at the time."""
    primitives = model.primitives()
    levels = max(primitives.men.educations, primitives.women.educations)
    present = np.zeros((2, model.periods, levels + 1, 3), bool)
    by_sex = primitives.split(primitives.present_types())
    for sex, types in enumerate((primitives.men, primitives.women)):
        present[sex, :, : types.educations, :2] = by_sex[sex].reshape(-1, *types.shape).any(-1)
    present[:, :, -1] = present.any(2)  # an unknown trait, coded -1, may be any
    present[..., -1] = present.any(3)
    traits = marriages.first, marriages.partner_education, marriages.partner_order
    entrants = present[people.sex, 0, people.education, people.order]
    return ~entrants, ~present[1 - people.sex[marriages.person], *traits]
