"""Files of moments and covariances."""

import numpy as np
import pandas as pd
import pytest

from jaxmarriage.core import DataError
from jaxmarriage.data.options import DataWarning
from jaxmarriage.data.readers.targets import read_covariance, read_targets

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["married[sex=men,year=1950]", "married[sex=men,year=2000]"]
EXPECTED = pd.DataFrame(
    {"value": [0.816, 0.625], "standard_error": [0.012, np.nan]}, index=pd.Index(NAMES, name="name")
)
LAYOUTS = {
    "whole names": f'name,value,standard_error\n"{NAMES[0]}",0.816,0.012\n"{NAMES[1]}",0.625,\n',
    "unquoted names": f"Moment,Estimate,Std. Err.\n{NAMES[0]},0.816,0.012\n{NAMES[1]},0.625\n",
    "row names": f'"","b","SE"\n"{NAMES[0]}",0.816,0.012\n"{NAMES[1]}",0.625,NA\n',
    "as printed": f"target\tdata\tse\n{NAMES[0]}\t81.6%**\t(1.2%)\n{NAMES[1]}\t62.5%\t.\n",
    "axis columns": "name;Sex;YEAR;value;se;source\nmarried;Male;1950;0,816;0,012;a\n"
    "married;m;2000,0;0,625;;b\n",
    "years across": "name,sex,1950,2000,se_1950\nmarried,men,0.816,0.625,0.012\n",
    "moments across": "sex,year,married,married_se\nmen,1950,0.816,0.012\nmen,2000,0.625,\n",
    "json": f'{{"{NAMES[0]}": {{"value": 0.816, "se": 0.012}}, "{NAMES[1]}": 0.625}}',
    "pandas json": EXPECTED.to_json(),
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "moments.txt").write_text(text)
        return tmp_path / "moments.txt"

    return write


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_agree(file, name):
    pd.testing.assert_frame_equal(read_targets(file(LAYOUTS[name])), EXPECTED, check_exact=True)


def test_frame_reads_as_itself():
    pd.testing.assert_frame_equal(read_targets(EXPECTED), EXPECTED)


def test_own_axes_and_columns(file):
    path = file("what,kids,state,share\nwork,2,Texas,0.5\nwork,,36,0.6\n")
    found = read_targets(path, axes=["kids", "state"], columns={"name": "what", "value": "share"})
    assert found["value"].to_dict() == {"work[kids=2,state=TX]": 0.5, "work[state=NY]": 0.6}


def test_what_goes_unused_is_reported(file):
    with pytest.warns(DataWarning, match=r"'sd' went unread.*left out: b \(row 3\)"):
        assert list(read_targets(file("name,value,sd\na,1,0.1\nb,.,0.1\n")).index) == ["a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,kids,value\na,1,0.5\na,2,0.6\n", r"rows 2 and 3.*axes="),
        ('name,value\n"a[x=1,y=2]",1\n"a[y=2, x=1.0]",2\n', "rows 2 and 3"),
        ("name,value\na,1\nb,#DIV/0!\n", "'#DIV/0!' in row 3"),
        ("name,value\na,inf\n", "infinite.*row 2"),
        ("name,value,se\na,1,-0.1\n", "at least 0.*row 2"),
        ("name,value,se\na,81.6%,1.2\n", "unit is unclear.*row 2"),
        ("name,value\na,1\n,2\n", "blank in row 3"),
        ("name,value\na,1\nb,2\nTotal,3\n", "last_row=3"),
        ("name,year,value\na[year=1950],1960,1\n", "row 2 names"),
        ("name,mean,estimate\na,1,2\n", "could each be 'value'"),
        ("name,value (%)\na,81.6\n", r"columns=\{'value'"),
        ("name,value\n", "no moment with a value"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(DataError, match=message):
        read_targets(file(text))


@pytest.mark.parametrize(
    "text",
    [
        ",c,a[t=1],b\na[t=1],0.2,1,0.1\nb,0.3,0.1,2\nc,3,0.2,0.3\n",
        "name,a[t=1],b,c\na[t=1],1\nb,0.1,2\nc,0.2,0.3,3\n",
        '"","a.t.1.","b","c"\n"a[t=1]",1,0.1,0.2\n"b",0.1,2,0.3\n"c",0.2,0.3,3\n',
        "a[t=1],b,c\n1,0.1,0.2\n0.1,2,0.3\n0.2,0.3,3\n",
        "i,j,cov\na[t=1],a[t=1],1\nb,b,2\nc,c,3\nb,a[t=1],0.1\na[t=1],c,0.2\nb,c,0.3\n",
    ],
    ids=["shuffled", "triangle", "from R", "no row names", "pairs"],
)
def test_covariance_is_matched_by_name(file, text):
    found = read_covariance(file(text))
    assert list(found.index) == list(found.columns) == ["a[t=1]", "b", "c"]
    np.testing.assert_array_equal(found, [[1, 0.1, 0.2], [0.1, 2, 0.3], [0.2, 0.3, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,1,0.5\nb,0.4,1\n", "given as 0.5 and as 0.4"),
        (",a,b\na,1,\nb,,1\n", "'a' and 'b' is missing"),
        (",a,married\na,1,0\nmaried,0,1\n", "row 3.*Did you mean 'married'"),
        (",a,b\na,1,0\n", "no row is for 'b'"),
        ("i,j,cov\na,a,1\na,a,2\n", "repeats a pair"),
    ],
)
def test_covariance_refusals(file, text, message):
    with pytest.raises(DataError, match=message):
        read_covariance(file(text))
