"""Files that could be misread without a sign of it: each is read rightly, flagged or refused."""

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.data.readers.targets import read_targets

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("a,b\n1,99.90\n2,3.50\n", 99.9),
        ("a;b\n1;99,9\n2;3,5\n", 99.9),
        ('a,b\n1,"999,999"\n2,3.5\n', 999999),
        ("a;b\n1;9.999\n2;3,5\n", 9999),
        ("a,b\n1,1e+05\n2,3.5\n", 100000),
    ],
)
def test_a_code_matches_however_its_number_is_written(file, text, code):
    np.testing.assert_array_equal(jm.read_table(file(text), missing=[code])["b"], [np.nan, 3.5])
    assert list(jm.read_table(file(text), codes={"b": {code: 7}})["b"]) == [7, 3.5]


def test_a_code_does_not_match_the_other_decimal_mark(file):
    assert list(jm.read_table(file("a,b\n1,9.999\n2,3.5\n"), missing=[9999])["b"]) == [9.999, 3.5]


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_matches_codes_and_labels(dtype):
    frame = pd.DataFrame({"duration": pd.Series([0.1, 99.9], dtype=dtype)})
    assert list(jm.read_table(frame)["duration"]) == [0.1, 99.9]
    np.testing.assert_array_equal(jm.read_table(frame, missing=[99.9])["duration"], [0.1, np.nan])
    assert read_targets(frame.assign(survival=0.5)).index[0] == "survival[duration=0.1]"


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_targets, "name,1950,2000 (CPS)\nmarried,.8,.6\n", r"'2000 \(CPS\)' went unread"),
        (read_targets, "name,1950,2000,se\nmarried,.8,.6,.1\n", "'se' went unread"),
        (read_targets, "name,value,Robust SE\nmarried,.8,(0.01)\n", "'Robust SE' went unread"),
        (read_targets, "name,date,value,se\nmarried,2000,.8,.1\n", "'date' looks like years"),
        (read_targets, "name,value,unit\nmarried,81.6,percent\n", "'unit' gives units"),
        (jm.read_state_panel, "state,1990,1991,1992 (prelim.)\nCA,1,2,3\n", "1992_prelim"),
        (jm.read_table, "state,rate\nCA,8.1%\nTX,7.5\n", "'7.5' in row 3 has none"),
        (jm.read_table, "a,b,c\n1,2,3\n4,6\n7,8,9\n", "fewer cells in row 3"),
    ],
)
def test_doubts_are_flagged(file, read, text, message):
    with pytest.warns(jm.DataWarning, match=message):
        read(file(text))


def test_decimal_commas_between_commas_are_refused(file):
    path = file("name,value,se\nmarried,0,816\n")
    with pytest.raises(jm.DataError, match="decimals of the value before it: '816' in row 2"):
        read_targets(path)
    assert list(read_targets(path, decimal=".").loc["married"]) == [0, 816]


def test_years_above_values_and_errors(file):
    path = file("name,gender,1950,,2000,\n,,value,se,value,se\nmarried,F,.8,.01,.6,.02\n")
    assert read_targets(path, header_row=2).T.to_dict("list") == {
        "married[sex=women,year=1950]": [0.8, 0.01],
        "married[sex=women,year=2000]": [0.6, 0.02],
    }
