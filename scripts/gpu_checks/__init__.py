"""`scripts/gpu_check`: each model's answers on a GPU against the CPU's, and then its times."""

from typing import NamedTuple

EXAMPLES = {"Unions": "unions", "DivorceLaw": "divorce_law", "Retirement": "retirement"}
"""Family models, each with its file in `examples`. They have one size."""

MODELS = (
    "StateEconomy",
    "ContinuousTime",
    "LimitedCommitment",
    "SearchMatching",
    "DynamicMatching",
    "DiscreteTime",
    "TwoEarners",
    "CareerEconomy",
    "MarriageCohort",
    "Cohorts",
    *EXAMPLES,
)


class Job(NamedTuple):
    """One compiled call.

    Attributes:
        model: The class's name.
        task: "solve", "gradient", "sweep" or "calendars".
        reference: Whether it is the CPU's side of a comparison.
    """

    model: str
    task: str
    reference: bool = False


COMPARED = [Job(model, task) for task in ("solve", "gradient") for model in MODELS]
SWEEPS = [Job("ContinuousTime", "sweep"), Job("StateEconomy", "calendars")]

TARGETS = {
    Job("StateEconomy", "solve"): 0.5,
    Job("StateEconomy", "gradient"): 3.0,
    Job("StateEconomy", "calendars"): 5.0,
    Job("TwoEarners", "solve"): 1.0,
}
"""Seconds on a data-centre card, at full size."""

POINTS = {
    "benchmark": {"sweep": 1_000_000, "calendars": 20},
    "small": {"sweep": 10_000, "calendars": 2},
}
"""The length of each sweep, by preset."""
