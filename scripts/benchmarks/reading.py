"""A person panel of ten million rows, read and checked, against `pandas.read_csv` alone."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import Benchmark, Work

ROWS = 10_000_000
PERIODS = 10
_PEOPLE_AT_ONCE = 50_000


def write_panel(path: Path, rows: int, layout: str) -> None:
    """Write a seeded panel with the dynamic model's columns.

    The layout is "person", "wave", "shuffled", or "text" for identifiers that are not numbers.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    def identifier(person: Any) -> Any:
        number = 1_000_000 + person
        return np.char.add("P", number.astype(str)) if layout == "text" else number

    people, rng = rows // PERIODS, np.random.default_rng(0)
    sex, education, wedding = (rng.integers(0, n, people) for n in (2, 3, 2 * PERIODS))
    schools = np.array(["low", "middle", "high"])
    order, by_wave = (
        rng.permutation(rows) if layout == "shuffled" else range(rows),
        layout == "wave",
    )
    with path.open("wb") as file:
        for start in range(0, rows, _PEOPLE_AT_ONCE * PERIODS):
            row = np.asarray(order[start : start + _PEOPLE_AT_ONCE * PERIODS])
            person, period = np.divmod(row, people)[::-1] if by_wave else np.divmod(row, PERIODS)
            single = period <= wedding[person]
            columns = {
                "person_id": identifier(person),
                "period": period,
                "sex": np.array(["men", "women"])[sex[person]],
                "education": schools[education[person]],
                "married": 1 - single,
                "partner_id": pa.array(identifier(person ^ 1), mask=single),
                "partner_education": pa.array(schools[education[person ^ 1]], mask=single),
                "weight": rng.uniform(0.5, 2, len(row)).round(4),
            }
            options = pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def pandas_alone(path: Path) -> Any:
    import pandas as pd

    return pd.read_csv(path)


def ours(path: Path) -> Any:
    import jaxmarriage as jm
    from jaxmarriage.data.schema import SEX

    schools = ("low", "middle", "high")
    columns = (
        SEX,
        jm.Column("education", "category", labels=schools, constant=True),
        jm.Column("married", "boolean"),
        jm.Column("partner_id", "id", blanks=True),
        jm.Column("partner_education", "category", labels=schools, blanks=True),
        jm.Column("weight", lower=0),
    )
    return jm.read_person_panel(path, jm.PanelSchema(columns))


def reading(read: Callable[[Path], Any], rows: int, layout: str) -> Work:
    folder = tempfile.TemporaryDirectory()
    write_panel(path := Path(folder.name, "panel.csv"), rows, layout)

    def check(length: int) -> str:
        assert length == rows
        return f"{rows:,} rows, {Path(folder.name, path.name).stat().st_size / 1e6:.0f} MB"

    return Work(lambda: len(read(path)), check=check)


BENCHMARKS = [
    Benchmark(
        name,
        partial(reading, ours, rows, layout),
        partial(reading, pandas_alone, rows, layout),
        cost=2,
        slow=(rows, layout) != (ROWS // 5, "person"),
    )
    for name, rows, layout in (
        ("person panel, 2 million rows", ROWS // 5, "person"),
        ("person panel, 2 million rows shuffled", ROWS // 5, "shuffled"),
        ("person panel, 2 million rows with text identifiers", ROWS // 5, "text"),
        ("person panel, 10 million rows", ROWS, "person"),
        ("person panel, 10 million rows in wave order", ROWS, "wave"),
    )
]
