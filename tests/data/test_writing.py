"""What we write reads back equal and stays text; mangled files never crash a reader."""

import contextlib
import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmarriage.core import InputError
from jaxmarriage.data.options import DataWarning
from jaxmarriage.data.readers.person_panel import read_person_panel
from jaxmarriage.data.readers.state_panel import read_state_panel
from jaxmarriage.data.readers.table import read_table
from jaxmarriage.data.readers.targets import read_covariance, read_targets
from jaxmarriage.data.writing import to_latex, write_csv

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*which surveys use for no value")

AWKWARD = ["=1+1", "<script>", "50%_a&b", "@SUM(A1)", "-2+3", "\t=1", "'=1", "NA", "007", ""]
TEXTS = st.one_of(
    st.sampled_from([*AWKWARD, "Note: a", "sep=;", "1990", "1,234", "True", "a[b=1", "c=2]", '{"']),
    st.text(" \t\r\n\0\ufeff,;|\"'=[]%.-10aé", max_size=6),
    st.text(max_size=6),
)
KINDS = [
    (st.floats(), "float64"),
    (st.integers(-(2**63) + 1, 2**63 - 1), "int64"),
    (st.booleans(), "bool"),
    (TEXTS | st.none(), "object"),
]
EXAMPLES = pytest.mark.parametrize("examples", [150, pytest.param(3000, marks=pytest.mark.slow)])


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(0, 4)), {}
    for name in draw(st.lists(TEXTS.filter(bool), min_size=1, max_size=4, unique=True)):
        values, kind = draw(st.sampled_from(KINDS))
        columns[name] = pd.Series(draw(st.lists(values, min_size=rows, max_size=rows)), dtype=kind)
    return pd.DataFrame(columns)


def contents(frame):
    return [(c, [None if pd.isna(v) else (type(v), v) for v in frame[c].tolist()]) for c in frame]


@EXAMPLES
def test_any_table_reads_back_equal(tmp_path, examples):
    @seeded(examples)
    @given(tables())
    def check(frame):
        (path := tmp_path / "a.csv").write_bytes(write_csv(frame).encode())
        assert contents(read_table(path)) == contents(frame)

    check()


SAMPLES = [
    (read_table, "a.csv", 'Title\n\na;b;c\n"x";1,5;2\ny;3;NA\n\nSource: z\n'),
    (read_table, "a.dat", "id   school  rate\n 1  9 years   1.5\n 2  8 years\n"),
    (read_table, "a.json", '{"columns": ["a", "b"], "index": ["x"], "data": [[1, null]]}'),
    (read_targets, "a.json", '{"a": {"value": 1, "se": 0.5}, "b[t=1]": 2}'),
    (read_targets, "a.csv", "name,year,value,se\na[x=1,y=2],1950,5%,(1%)\nb,,1e3,.\n"),
    (read_targets, "a.csv", "name,1950,2000,se1950\na,1,2,3\n"),
    (read_covariance, "a.csv", ",a,b\na,1,\nb,0.5,2\n"),
    (read_state_panel, "a.csv", "state,year,reform_year\nAL,1990,1971\n02,1990,\n"),
    (read_state_panel, "a.csv", "state,1990,1995\nOhio,1,2\nUtah,3,---\n"),
    (read_person_panel, "a.csv", "id,wave,x\n1,1,a\n1,2,b\n2,1,\n"),
]
JUNK = st.binary(max_size=3) | TEXTS.map(str.encode) | st.sampled_from([b"9" * 25, b"e999", b"inf"])


@EXAMPLES
def test_mangled_text_gives_a_result_or_our_error(tmp_path, examples):
    edits = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 9), JUNK), max_size=4)

    @seeded(2 * examples)
    @given(st.sampled_from(SAMPLES), edits)
    def check(sample, edits):
        reader, name, text = sample
        data = text.encode()
        for place, removed, added in edits:
            place %= len(data) + 1
            data = data[:place] + added + data[place + removed :]
        (tmp_path / name).write_bytes(data)
        allowed = contextlib.suppress(InputError) if edits else contextlib.nullcontext()
        with allowed, warnings.catch_warnings(action="ignore", category=DataWarning):
            assert len(reader(tmp_path / name)) >= (not edits)

    check()


def test_moment_names_stay_text(tmp_path):
    names = pd.Index(AWKWARD[:-1], name="name")
    frame = pd.DataFrame({"value": -0.1, "standard_error": np.nan}, index=names)
    write_csv(frame, path := tmp_path / "new" / "moments.csv")
    rows = list(csv.reader(io.StringIO(path.read_text())))
    assert rows[1:4] == [["'=1+1", "-0.1", ""], ["<script>", "-0.1", ""], ["50%_a&b", "-0.1", ""]]
    assert not any(row[0].startswith(tuple("=+-@\t")) for row in rows)
    pd.testing.assert_frame_equal(read_targets(path), frame.rename(index=str.strip))


def test_latex_is_escaped():
    frame = pd.DataFrame(
        {"a_b": [-1.5, 2e-7, np.nan]}, index=["50%_a&b", "<script>", r"[\input{x}"]
    )
    text = to_latex(frame, digits=2, caption="$ #1", label="tab:a")
    assert r"50\%\_a\&b & $-1.5 \times 10^{0}$ \\" in text
    assert r"\textless{}script\textgreater{} & $2.0 \times 10^{-7}$ \\" in text
    assert r"{[}\textbackslash{}input\{x\} &  \\" in text
    assert r" & a\_b \\" in text
    assert r"\caption{\$ \#1}" in text
    with pytest.raises(InputError, match="label"):
        to_latex(frame, label=r"}\input{x")
