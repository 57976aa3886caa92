"""What Stata, Excel and surveys do to values, and how they are read back."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import jaxmarriage as jm

pytestmark = pytest.mark.filterwarnings("error::jaxmarriage.DataWarning")


@pytest.fixture
def stata(tmp_path):
    def write(columns, **options):
        pd.DataFrame(columns).to_stata(tmp_path / "t.dta", write_index=False, **options)
        return tmp_path / "t.dta"

    return write


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for block in merged:
        book.active.merge_cells(block)
    book.save(path / "t.xlsx")
    return path / "t.xlsx"


def test_labels_that_are_numbers_are_the_values(stata):
    path = stata(
        {"name": ["a", "b"], "value": np.int8([2, 1])},
        value_labels={"value": {1: "0.625", 2: "0.816"}},
    )
    assert (
        jm.Targets.read(path).values.tolist()
        == jm.read_table(path).value.tolist()
        == [0.816, 0.625]
    )


def test_a_code_without_a_label_among_those_with_numbers(stata):
    path = stata({"year": np.int8([1, 2, 9])}, value_labels={"year": {1: "1990", 2: "2000"}})
    np.testing.assert_array_equal(jm.read_table(path, missing=[9]).year, [1990, 2000, np.nan])
    with pytest.warns(jm.DataWarning, match="labels 1 as '1990'"):
        jm.read_table(path)


def test_codes_that_share_a_label_stay_apart(stata):
    path = stata(
        {"county": np.int8([1, 2, 3])}, value_labels={"county": {1: "Union", 2: "Union", 3: "Lake"}}
    )
    with pytest.warns(jm.DataWarning, match="share a label"):
        assert jm.read_table(path).county.tolist() == ["Union (1)", "Union (2)", "Lake"]


@pytest.mark.parametrize(("encoding", "given"), [("cp1251", "cp1251"), ("utf-8", None)])
def test_an_old_stata_files_encoding(stata, encoding, given):
    word = "женат".encode(encoding)
    filler = "Q" * len(word)
    path = stata(
        {"status": np.int8([1]), "text": [filler]},
        version=117,
        value_labels={"status": {1: filler}},
    )
    path.write_bytes(path.read_bytes().replace(filler.encode(), word))
    assert jm.read_table(path, encoding=given).iloc[0].tolist() == ["женат"] * 2


def test_single_precision_codes_and_identifiers(stata):
    path = stata({"wage": np.float32([3e4, 99999999, 5e4])})
    assert jm.read_table(path, missing=[99999999]).wage.mean() == 4e4
    with pytest.warns(jm.DataWarning, match="surveys use for no value"):
        jm.read_table(path)
    path = stata({"person_id": np.float32([123456789, 123456790]), "period": [1, 2]})
    with pytest.warns(jm.DataWarning, match="identifiers may have become one"):
        jm.read_person_panel(path, jm.PanelSchema(time="period", columns=()))


@pytest.mark.parametrize(
    ("values", "flagged"),
    [
        ([3e4, 99999999, 99999998, 0], True),
        ([12, 16, 99, 99], True),
        ([12.5, 9999.99, 7], True),
        ([3, -9, 4], True),
        (range(100), False),
        (range(1000), False),
        ([60, 70, 99, 99], False),
        ([-9, -3, 4], False),
    ],
)
def test_codes_of_nines_are_flagged_if_they_stand_apart(values, flagged):
    frame = pd.DataFrame({"x": values})
    if flagged:
        with pytest.warns(jm.DataWarning, match="surveys use for no value"):
            jm.read_table(frame)
    assert jm.read_table(frame, missing={"x": []} if flagged else ()).x.tolist() == list(values)


def test_namibia(tmp_path):
    (tmp_path / "t.csv").write_text("iso,zip\nZA,007\nNA,NA\nBW,123\n")
    table = jm.read_table(tmp_path / "t.csv", text=["iso", "zip"])
    assert table.iso.tolist() == ["ZA", "NA", "BW"]
    assert table.zip.isna().tolist() == [False, True, False]
    with pytest.warns(jm.DataWarning, match="If it is a code"):
        jm.read_table(tmp_path / "t.csv")


def test_merged_cells_hold_for_each_row_and_column(tmp_path):
    rows = [["home", "his", "hers"], ["a", 100, 1], [None, None, 2], ["b", 7, None]]
    with pytest.warns(jm.DataWarning, match="merged across columns, in row 4"):
        table = jm.read_table(workbook(tmp_path, rows, ["A2:A3", "B2:B3", "B4:C4"]))
    assert table.to_numpy().tolist() == [["a", 100, 1], ["a", 100, 2], ["b", 7, 7]]


def test_a_raised_footnote_is_no_digit(tmp_path):
    mark = TextBlock(InlineFont(vertAlign="superscript"), "2")
    rows = [
        ["state", "rate"],
        ["Ohio", CellRichText("4.7", mark)],
        ["Utah", CellRichText(mark, "5.1")],
    ]
    with pytest.warns(jm.DataWarning, match="footnote marks"):
        assert jm.read_table(workbook(tmp_path, rows)).rate.tolist() == [4.7, 5.1]


def test_a_formula_that_awaits_calculation_is_no_zero(tmp_path):
    path = workbook(tmp_path, [["name", "value"], ["married", "=0.6+0.05"]])
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(tmp_path / "z.xlsx", "w") as zeroed:
        for name in plain.namelist():
            text = plain.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            zeroed.writestr(name, text)
    with pytest.raises(jm.DataError, match="B2 is a formula"):
        jm.read_table(tmp_path / "z.xlsx")


@pytest.mark.parametrize("option", [{"sheet": 2}, {"separator": ";"}, {"header_row": 2}])
def test_an_option_that_a_format_ignores_is_noted(stata, option):
    with pytest.warns(jm.DataWarning, match=f"{next(iter(option))}= has no effect"):
        jm.read_table(stata({"x": [1, 2]}), **option)
