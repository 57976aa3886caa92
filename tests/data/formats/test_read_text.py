"""Text files as people save them give the same table as a clean file."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

from jaxmarriage.core import DataError, InputError
from jaxmarriage.data.formats import large_text
from jaxmarriage.data.options import DataWarning, Limits
from jaxmarriage.data.readers.table import read_table

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "place,year,rate,people\n"
BODY = "Doña Ana,1990,5.5,550043\nNew York,1991,,18122510\nOhio,1992,-0.25,900\n"
CLEAN = HEAD + BODY
EXPECTED = pd.DataFrame(
    {
        "place": ["Doña Ana", "New York", "Ohio"],
        "year": [1990, 1991, 1992],
        "rate": [5.5, np.nan, -0.25],
        "people": [550043, 18122510, 900],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
QUIET = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("550043", "550.043").replace("18122510", "18.122.510"),
    "thousands spaces": EUROPEAN.replace("550043", "550\u00a0043"),
    "thousands commas": CLEAN.replace("550043", '"550,043"'),
    "percent signs": CLEAN.replace("5.5,", "550%,").replace("-0.25", "−25 %"),
    "stars": CLEAN.replace("5.5,", "5.5***,"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '" , "') + '"' for line in CLEAN.splitlines()),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    **{f"missing {m}": CLEAN.replace(",,", f",{m},") for m in (".", "NA", "---", "n/a", ".a")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "aligned": EXPECTED.to_string(index=False, na_rep="", col_space=10),
    "spaced": EXPECTED.to_csv(sep=" ", index=False, na_rep="NA"),
}
NOTED = {
    "titles": ("Rates, by place\n\n" + CLEAN, "row 3"),
    "export details": ("Exported,today\nRows,3\n\n" + CLEAN, "row 4"),
    "group names": ("place,Counts,,\n,year,rate,people\n" + BODY, "row 2"),
    "footnotes": (CLEAN + "\n1 Includes annulments.,,,\nSource: NCHS, Table 2\n", "after row 4"),
    "unquoted commas": (f"Table 1: By place, year, sex, age\n{CLEAN}Source: NCHS, 2020", "row 2"),
    "code fence": (f"```csv\n{CLEAN}```\n", "after row 5"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("name", QUIET)
def test_ordinary_file_equals_clean_one(read, name):
    pd.testing.assert_frame_equal(read(QUIET[name]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("name", NOTED)
def test_skipped_rows_are_reported(read, name):
    with pytest.warns(DataWarning, match=NOTED[name][1]):
        pd.testing.assert_frame_equal(read(NOTED[name][0]), EXPECTED)


def test_stated_rows_give_no_warning(read):
    text = f"Title\n{HEAD},,per 1000,count\n{BODY}Total,,5.25,18673453\nSource: NCHS\n"
    frame = read(text, header_row=2, skip_rows=[3], last_row=6)
    pd.testing.assert_frame_equal(frame, EXPECTED)


def test_last_row_without_values_is_data(read):
    assert list(read(CLEAN + "\nDistrict of Columbia,,,\n")["place"])[-1] == "District of Columbia"


def test_own_names_and_codes(read):
    frame = read(
        BODY,
        names=["Place", "yr", "rate", "people"],
        columns={"year": "YR"},
        missing={"people": [900]},
        codes={"year": {1992: 2002}},
        text="rate",
    )
    assert list(frame["year"]) == [1990, 1991, 2002]
    assert list(frame["people"].isna()) == [False, False, True]
    assert frame["rate"][0] == "5.5"


def test_codes_keep_their_digits(read):
    frame = read("fips,id,long\n01,9007199254740993,1234567890123456789012\n10,,2\n")
    assert list(frame["fips"]) == ["01", "10"]
    assert frame["id"][0] == 9007199254740993
    assert frame["long"][0] == "1234567890123456789012"


def test_stray_word_keeps_a_column_text_and_says_so(read):
    with pytest.warns(DataWarning, match="'about 5' in row 3"):
        assert list(read("a,b\nx,1\ny,about 5\nz,2\n")["b"]) == ["1", "about 5", "2"]


def test_decimal_mark_settles_an_ambiguous_number(read):
    assert read("a;b\nx;1.234\n", decimal=".")["b"][0] == 1.234
    assert read("a;b\nx;1.234\n", thousands=".")["b"][0] == 1234
    assert read("a;b;c\nx;1.234;0,5\n")["b"][0] == 1234


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a;b\nx;7\ny;1.234\n", {}, r"'1.234' in row 3.*decimal="),
        ('a,b\nx,"1,234"\n', {}, r"'1,234' in row 2.*decimal="),
        ("a;b\nx;0.5\ny;0,5\n", {}, r"mixes decimal marks.*row 2.*row 3"),
        ("a,b\nx,1\ny,0,5\nz,2\n", {}, "row 3 has 3 cells"),
        ('a,b\nx,1\n"y,2\nz,3\n', {}, "row 3 opens a quote"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "row 3 has 2 cells"),
        ("0.5,1\n0.25,2\n", {}, "names="),
        ("a,a\n1,2\n", {}, "several columns are named 'a'"),
        ("", {}, "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old Excel workbook without a password"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "gzip data are damaged"),
        (CLEAN.encode() + "é,1,2,3".encode("cp1252"), {}, "UTF-8 until line 5"),
        (CLEAN, {"columns": {"n": "poeple"}}, "Did you mean 'people'"),
        (CLEAN, {"codes": {"yaer": {1: 2}}}, "Did you mean 'year'"),
        (CLEAN, {"limits": Limits(file_bytes=10)}, r"Limits\(file_bytes="),
        (CLEAN, {"limits": Limits(columns=3)}, r"4 columns.*Limits\(columns="),
        (gzip.compress(b"1\n" * 9999), {"limits": Limits(decompressed_bytes=99)}, "decompressed"),
        (gzip.compress(b"1\n" * 9) * 9, {"limits": Limits(decompressed_bytes=99)}, "decompressed"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusal_names_cause_and_remedy(read, content, options, message):
    with pytest.raises(DataError, match=f"table.csv: .*{message}"):
        read(content, **options)


def test_wrong_path_or_option(read, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'separator'"):
        read(CLEAN, seperator=";")
    with pytest.raises(InputError, match="header_row = 0"):
        read(CLEAN, header_row=0)
    with pytest.raises(DataError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")


LONG = "".join(f"p{i % 3},{1000 + i},{i / 7!r},{i}\n" for i in range(1200))
LARGE = {
    "clean": HEAD + LONG,
    "byte-order mark": (HEAD + LONG).encode("utf-8-sig"),
    "gzip": gzip.compress((HEAD + LONG).encode()),
    "spaces": (HEAD + LONG).replace(",", ", "),
    "identifiers": "id,x\n" + "".join(f"{'p' * (i < 900)}{i:04},1\n" for i in range(1200)),
    "cr": (HEAD + LONG).replace("\n", "\r"),
    "decimal commas": (HEAD + LONG).replace(",", ";").replace(".", ","),
    "titles and notes": f'"Two\nlines"\n\n{HEAD}{LONG}\n,,,\nSource: NCHS, Table 2\n',
    "empty rows": HEAD + LONG + "\n,,,\n" + LONG,
    "trailing separators": (HEAD + LONG).replace("\n", ",\n"),
    "late marks": HEAD + LONG + 'NA,.,12%,"1,234,567"\n' + LONG,
    "row of gaps": "a,b\n" + "0.5,1.5\n" * 600 + "NA,NA\n,\n \n" + "0.5,1.5\n" * 9000,
    "late word": HEAD + LONG + "x,1,2,many\n",
    "late long number": HEAD + LONG + "x,1,2,9007199254740993\nx,1,2,\n",
    "late extra cell": HEAD + LONG + "x,1,2,3,4\n" + LONG,
    "late open quote": HEAD + LONG + '"x,1,2,3\n' + LONG,
    "late ambiguity": "a;b\n" + "x;1\n" * 1200 + "x;1.234\n",
}


@pytest.mark.parametrize("name", LARGE)
def test_large_files_are_read_as_small_ones(read, monkeypatch, name):
    def outcome():
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                return read(LARGE[name])
        except DataError as error:
            return str(error).split(".csv: ")[1][:22]

    small = outcome()
    monkeypatch.setattr(large_text, "LARGE_BYTES", 0)
    monkeypatch.setattr(large_text, "RETRY_BYTES", 0)
    monkeypatch.setattr(large_text.delimited, "read_text", None)
    large = outcome()
    if isinstance(small, str):
        assert "1202" in small
        assert large == small
    else:
        pd.testing.assert_frame_equal(large, small, check_exact=True)
        assert large.attrs == small.attrs


def test_princeton_divorce_file(shared_data):
    raw = read_table(shared_data / "raw" / "divorce.dat")
    clean = pd.read_csv(shared_data / "marriage_durations.csv")
    years = {"< 12 years": "under_12", "12-15 years": "12_to_15", "16+ years": "16_plus"}
    recoded = read_table(
        shared_data / "raw" / "divorce.dat",
        columns=dict(zip(clean.columns, raw.columns, strict=True)),
        codes={"heduc": years, **{c: {"No": 0, "Yes": 1} for c in ("heblack", "mixed", "div")}},
    )
    pd.testing.assert_frame_equal(recoded, clean)
