"""How far the 50-state economy is from the data, beside how far the paper's model is."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.data.us import shi_figures

if TYPE_CHECKING:
    import pandas as pd


def fit_table(solution: Solution) -> pd.DataFrame:
    """Root mean squared errors against the data, ours and the paper's, over the shared years."""
    import pandas as pd

    paper, rows = shi_figures.national("published"), {}
    for name, data in shi_figures.national().items():
        _, ours, theirs = np.intersect1d(
            solution.model.labels()["year"], data.years, return_indices=True
        )
        if len(ours):
            fitted = np.array([np.asarray(solution[name])[ours], paper[name].values[theirs]])
            rows[name] = np.sqrt(np.mean((fitted - data.values[theirs]) ** 2, axis=1))
    table = pd.DataFrame.from_dict(rows, "index", columns=pd.Index(["Our RMSE", "Shi's RMSE"]))
    return table.assign(Ratio=table["Our RMSE"] / table["Shi's RMSE"]).rename_axis("Series")


def mean_ratio(table: pd.DataFrame) -> float:
    """The geometric mean of a `fit_table`'s ratios."""
    return float(np.exp(np.log(table["Ratio"].to_numpy()).mean()))


def has_the_papers_bins(solution: Solution) -> bool:
    """Whether the event study can be compared with the paper's."""
    return tuple(solution.model.labels()["bin"]) == shi_figures.EVENT_BINS


def event_table(solution: Solution) -> pd.DataFrame:
    """Each response to the reform beside the data's band; empty if the bins are not the paper's."""
    import pandas as pd

    paper = shi_figures.event_study("published")
    rows = [
        (name, *cells)
        for name, data in shi_figures.event_study().items()
        if has_the_papers_bins(solution)
        for cells in zip(
            shi_figures.EVENT_BINS,
            *data,
            np.asarray(solution[f"event_{name}"]),
            paper[name].values,
            strict=True,
        )
    ]
    columns = pd.Index(["Outcome", "Years", "Data", "Half band", "Ours", "Shi's"])
    table = pd.DataFrame(rows, columns=columns).set_index(["Outcome", "Years"])
    for model in ("Ours", "Shi's"):
        table[f"{model} inside"] = (table[model] - table["Data"]).abs() <= table["Half band"]
    return table
