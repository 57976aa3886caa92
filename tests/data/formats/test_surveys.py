"""IPUMS, SPSS, SAS, R and old Excel files."""

import bz2
import gzip
import lzma
import sys

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm


def variable(name, start, end, records, inside="", decimals=0, kind="numeric"):
    return (
        f'<var name="{name}" dcml="{decimals}" rectype="{records}"><varFormat type="{kind}"/>'
        f'<location StartPos="{start}" EndPos="{end}"/>{inside}</var>'
    )


def labels(given):
    return "".join(
        f"<catgry><catValu>{c}</catValu><labl>{x}</labl></catgry>" for c, x in given.items()
    )


@pytest.fixture
def extract(tmp_path):
    variables = [
        variable("RECTYPE", 1, 1, "H P", kind="character"),
        variable("STATE", 2, 3, "H", labels({"39": "Ohio", "49": "Utah"})),
        variable("WEIGHT", 4, 9, "H", decimals=2),
        variable("AGE", 2, 3, "P", labels({"00": "Under 1", "30": "30", "31": "31"})),
        variable(
            "INCOME", 4, 9, "P", "<codInstr>Codes999999 = N.I.U.\n999997 = Top code</codInstr>"
        ),
    ]
    (tmp_path / "x.xml").write_text(
        '<codeBook xmlns="ddi:codebook:2_5"><fileStrc type="hierarchical">'
        '<recGrp recidvar="RECTYPE"/>'
        f"</fileStrc><dataDscr>{''.join(variables)}</dataDscr></codeBook>"
    )
    (tmp_path / "x.dat").write_bytes(
        b"H39012345\r\nP30-00500\r\nP31999999\r\nH49000100\r\nP30001000\r\n"
    )
    return tmp_path / "x.dat"


def test_persons_get_their_households_variables(extract):
    with pytest.warns(jm.DataWarning, match=r"made missing: INCOME \(999999\)"):
        table = jm.read_table(extract)
    assert table.STATE.tolist() == ["Ohio", "Ohio", "Utah"]
    expected = [[123.45, 30, -500], [123.45, 31, np.nan], [1, 30, 1000]]
    np.testing.assert_array_equal(table.iloc[:, 1:], expected)
    homes = jm.read_table(extract, record="H", value_labels=False)
    assert homes.to_dict("list") == {"STATE": [39, 49], "WEIGHT": [123.45, 1.0]}


def test_an_extract_needs_its_own_codebook_and_all_its_characters(extract):
    whole = extract.read_bytes()
    extract.write_bytes(whole[:-4])
    with pytest.raises(jm.DataError, match="line 5 has 7 characters"):
        jm.read_table(extract)
    extract.write_bytes(whole)
    extract.with_suffix(".xml").unlink()
    with pytest.raises(jm.DataError, match="Download the extract's DDI codebook"):
        jm.read_table(extract)


def test_spss_labels_and_missing_codes(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"sex": [1, 2, 1], "age": [30.0, 97, 41], "code": ["a", "b", "a"]})
    marks = {
        "variable_value_labels": {"sex": {1: "man", 2: "woman"}, "code": {"a": "North"}},
        "missing_ranges": {"age": [97]},
    }
    pyreadstat.write_sav(frame, tmp_path / "t.sav", **marks)
    table = jm.read_table(tmp_path / "t.sav")
    assert table.sex.tolist() == ["man", "woman", "man"]
    assert table.code.tolist() == ["North", "b", "North"]
    np.testing.assert_array_equal(table.age, [30, np.nan, 41])
    pyreadstat.write_xport(frame, tmp_path / "t.xpt")
    assert jm.read_table(tmp_path / "t.xpt").age.tolist() == [30, 97, 41]


def test_an_r_workspace_with_two_tables(tmp_path):
    rdata = pytest.importorskip("rdata")
    tables = {
        "men": pd.DataFrame({"wage": [1.5, 2.5]}),
        "women": pd.DataFrame({"wage": [3.5, 4.5]}),
    }
    rdata.write_rda(tmp_path / "t.rda", tables, compression="xz")
    assert jm.read_table(tmp_path / "t.rda", sheet="women").wage.tolist() == [3.5, 4.5]
    with pytest.raises(jm.DataError, match=r"'men', 'women'\. Choose one with sheet="):
        jm.read_table(tmp_path / "t.rda")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "t.sav").write_bytes(b"$FL2")
    with pytest.raises(jm.DataError, match=r"jaxmarriage\[surveys\]"):
        jm.read_table(tmp_path / "t.sav")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_file_that_unpacks_beyond_memory_is_refused(packer, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_bytes(packer.compress(b"a,b\n1,2\n"))
    assert jm.read_table(tmp_path / "t.csv").b.tolist() == [2]
    monkeypatch.setattr("jaxmarriage.data.options.host_bytes", lambda: 2**26)
    (tmp_path / "t.csv").write_bytes(packer.compress(b"0" * 2**20) * 40)
    with pytest.raises(jm.DataError, match="unpacks to at least"):
        jm.read_table(tmp_path / "t.csv")


@pytest.mark.filterwarnings("ignore::jaxmarriage.DataWarning")
def test_real_files_have_their_published_figures(shared_data):
    for library in ("pyreadstat", "rdata", "xlrd"):
        pytest.importorskip(library)
    names = "cps_00157.dat.gz cps_00159.dat.gz gss.sav mroz.sas7bdat cps.rds ms2.xls"
    flat, nested, gss, mroz, cps, ages = (
        jm.read_table(shared_data / "raw" / x) for x in names.split()
    )
    pd.testing.assert_frame_equal(flat, nested)
    assert (len(flat), flat.ASECWT[0], flat.STATEFIP[0]) == (7668, 1475.59, "Wisconsin")
    assert gss.marital.value_counts()[["Married", "Divorced"]].tolist() == [829, 166]
    assert gss.agewed.max() < 99
    assert (mroz.LFP.sum(), round(mroz.EXPER.mean(), 2)) == (428, 10.63)
    assert sorted(cps.year.value_counts()) == [534, 550]
    assert ages.iloc[0].tolist() == [2021, 30.4, 28.6]
