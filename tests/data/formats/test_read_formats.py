"""Stata, Excel, Parquet and JSON files, written by other libraries."""

import gzip
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxmarriage.core import DataError
from jaxmarriage.data.options import DataWarning, Limits
from jaxmarriage.data.readers.table import read_table

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame({"place": ["Doña", "b", "c"], "n": [1, 2, 3], "rate": [1.234, np.nan, 2.5]})
WRITERS = {
    "old.dta": lambda path: FRAME.to_stata(path, write_index=False),
    "new.dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "a.parquet": FRAME.to_parquet,
    "lines.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "lists.json": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    "split.json": lambda path: FRAME.to_json(path, orient="split"),
    "table.json": lambda path: FRAME.to_json(path, orient="table", index=False),
    "columns.json": FRAME.to_json,
    "records.json": lambda path: FRAME.to_json(path, orient="records"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_format_plain_gzipped_and_cut_short(tmp_path, name):
    path, packed = tmp_path / name, tmp_path / f"{name}.GZ"
    WRITERS[name](path)
    data = path.read_bytes()
    packed.write_bytes(gzip.compress(data))
    for source in (path, packed):
        pd.testing.assert_frame_equal(read_table(source), FRAME, check_dtype=False)
    with pytest.raises(DataError, match="columns"):
        read_table(path, limits=Limits(columns=2))
    path.write_bytes(data[: len(data) // 2 + 3])
    with pytest.raises(DataError, match=r"damaged|not valid JSON"):
        read_table(path)


def test_dataframe_keeps_its_named_index_and_is_not_changed():
    source = pd.DataFrame({"share": ["12%", "."]}, index=pd.Index([1950, 1960], name="year"))
    frame = read_table(source)
    np.testing.assert_array_equal(frame, [[1950, 0.12], [1960, np.nan]])
    assert list(source["share"]) == ["12%", "."]


def test_stata_labels(tmp_path):
    frame = pd.DataFrame({"sex": [2, 1], "age": [30, 99], "rate": np.float32([2.7, 1 / 3])})
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "refused"}}
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="99 as 'refused'"):
        found = read_table(path)
    assert list(found["sex"]) == ["female", "male"]
    assert list(found["rate"]) == [2.7, float(np.float32(1 / 3))]
    assert list(read_table(path, missing={"age": "refused"})["age"].isna()) == [False, True]
    assert list(read_table(path, value_labels=False)["sex"]) == [2, 1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_sheets_titles_and_formulas(tmp_path):
    rows = [["a", "b", "c"], ["x", 1.234, "0,5"]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=[["Title"], [], *rows])
    with pytest.warns(DataWarning, match="row 3"):
        assert list(read_table(path).iloc[0]) == ["x", 1.234, 0.5]
    workbook(path, first=rows, second=[*rows, ["y", "=1+1", 2]])
    with pytest.raises(DataError, match="sheet='first'"):
        read_table(path)
    assert len(read_table(path, sheet="first")) == 1
    with pytest.raises(DataError, match="B3 is a formula with no stored result"):
        read_table(path, sheet=3)
    with pytest.raises(DataError, match="decompressed"):
        read_table(path, limits=Limits(decompressed_bytes=1000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "levels of nesting"),
        ('{"a": 1, "a": 2}', "appears twice"),
        ('{"a": [1], "b": [1, 2]}', "differ in length"),
        ('[{"a": 1}, {"a": [2]}]', "row 2 has a list"),
        ("3", "no table"),
    ],
    ids=lambda text: text[:12],
)
def test_json_refusals(tmp_path, text, message):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(DataError, match=message):
        read_table(path)


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match=r"jaxmarriage\[parquet\]"):
        read_table(path)
