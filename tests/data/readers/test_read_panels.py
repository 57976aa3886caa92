"""State panels and person panels."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.core import DataError, Panel
from jaxmarriage.data.options import DataWarning
from jaxmarriage.data.readers.person_panel import PanelSchema, read_person_panel
from jaxmarriage.data.readers.state_panel import read_state_panel
from jaxmarriage.data.schema import SEX, Column

pytestmark = pytest.mark.filterwarnings("error")

RATES = pd.DataFrame(
    {"state": ["AL", "AL", "DC", "DC"], "year": [1990, 1995] * 2, "rate": [6.1, 6, np.nan, 3.2]}
)


@pytest.mark.parametrize(
    "text",
    [
        'State,Year,rate\nAlabama 1,1995,6\n"Washington, D.C.",1990,.\nal,1990,6.1\nD.C.,1995,3.2',
        "statefip,yr,rate\n01,1990,6.1\n1,1995,6\n11,1990,\n11.0,1995.0,3.2\n",
        "Area,1995,1990\nALABAMA,6,6.1\nDistrict of Columbia²,3.2,---\n",
        "st,rate1990,rate_1995\nAL,6.1,6\nDC,NA,3.2\n",
        ",X1990,X1995\nAL,6.1,6\nDC,NA,3.2\n",
    ],
    ids=["names", "FIPS", "years across", "Stata's wide form", "from R"],
)
def test_state_layouts_agree(tmp_path, text):
    (path := tmp_path / "a.csv").write_bytes(text.encode())
    pd.testing.assert_frame_equal(read_state_panel(path, value="rate"), RATES)


def test_stata_yearly_dates_and_header_words(tmp_path):
    dated = RATES.assign(year=pd.to_datetime(RATES["year"].astype(str), format="%Y")).rename(
        columns=str.upper
    )
    dated.to_stata(path := tmp_path / "a.dta", write_index=False, convert_dates={"YEAR": "ty"})
    pd.testing.assert_frame_equal(read_state_panel(path), RATES)


def test_unknown_and_repeated_states():
    with pytest.raises(DataError, match=r"'Alabma' in row 1.*Did you mean 'Alabama'.*regions="):
        read_state_panel(RATES.replace("AL", "Alabma"))
    assert read_state_panel(RATES.replace("AL", "pr"), regions=["PR"])["state"][3] == "PR"
    with pytest.raises(DataError, match="rows 1 and 3 are both for AL in 1990"):
        read_state_panel(RATES.replace("DC", "Alabama"))


@pytest.mark.parametrize("code", [0, 2000, 197, 9999])
def test_code_is_never_taken_for_a_reform_year(code):
    frame = RATES.assign(law=[1971, 1971, code, code])
    with pytest.warns(DataWarning, match=f"'law' has {code} .DC; row 3"):
        read_state_panel(frame)
    with pytest.raises(DataError, match=f"'law' has {code} .*no_reform="):
        read_state_panel(frame, columns={"reform_year": "law"})
    found = read_state_panel(frame, columns={"reform_year": "law"}, no_reform=code)
    np.testing.assert_array_equal(found["reform_year"], [1971, 1971, np.nan, np.nan])


def test_nchs_spreadsheet(shared_data):
    with pytest.warns(DataWarning, match="header_row=6.*last_row=58"):
        found = read_state_panel(shared_data / "raw/nchs_state_divorce_rates_sheet.csv")
    clean = pd.read_csv(shared_data / "raw/nchs_state_rates.csv")
    pd.testing.assert_frame_equal(found[["state", "year"]], clean[["state", "year"]])
    np.testing.assert_allclose(found["value"], clean["divorce_rate"], atol=5.1e-5)


def test_wolfers_file_equals_its_clean_copy(shared_data):
    path = shared_data / "raw/Divorce-Wolfers-AER.dta"
    names = {"divorce_rate": "div_rate", "population": "stpop", "reform_year": "lfdivlaw"}
    with pytest.warns(DataWarning, match="'ellmanlohr2' has 197 .ND"):
        read_state_panel(path, columns=names, no_reform=[2000, 0])
    typo = {"ellmanlohr2": {197: 1971}}
    found = read_state_panel(path, columns=names, no_reform=[2000, 0], codes=typo)
    clean = pd.read_csv(shared_data / "wolfers_divorce_panel.csv")[["state", "year", *names]]
    pd.testing.assert_frame_equal(found[clean.columns], clean, check_dtype=False, rtol=1e-6)


def test_wolfers_file_gives_his_table_2(shared_data, reference_folder):
    with pytest.warns(DataWarning, match="197"):
        panel = jm.read_state_panel(
            shared_data / "raw/Divorce-Wolfers-AER.dta",
            columns={"reform_year": "lfdivlaw"},
            no_reform=[2000, 0],
        )
    table = json.loads((reference_folder / "wolfers.json").read_text())["columns"]
    for trend, column in enumerate(table.values()):
        fit = jm.event_study(
            panel.query("year <= 1988"),
            "div_rate",
            weights="stpop",
            trend=trend,
            bins=range(1, 16, 2),
            errors="classical",
        )
        found = fit.to_frame().to_numpy()[:, :2].T
        np.testing.assert_allclose(
            found, [column["published"][k] for k in ("coef", "se")], atol=0.00501
        )


SCHEMA = PanelSchema(
    (
        SEX,
        Column("education", "category", labels=("low", "high"), constant=True),
        Column("married", "boolean"),
        Column("partner_id", "id", blanks=True),
        Column("wage", blanks=True, above=0),
        Column("weight", required=False),
    )
)
PEOPLE = pd.DataFrame(
    {
        "person_id": [7, 5, 5, 7],
        "period": [1, 0, 1, 0],
        "sex": ["women", "men", "men", "women"],
        "education": ["low", "high", "high", "low"],
        "married": [1, 0, 1, 0],
        "partner_id": [99, None, 7, None],
        "wage": [10.5, np.nan, 20, 9],
    }
)


def test_person_panel_is_sorted_and_coded():
    panel = read_person_panel(PEOPLE, SCHEMA)
    assert (panel.people, list(panel.ids), list(panel.rows)) == (2, [7, 5, 99], [4, 1, 2, 3])
    assert list(panel["sex"]) == [1, 1, 0, 0]
    assert list(panel["partner_id"]) == [-1, 2, -1, 0]
    assert list(panel.first) == list(~panel.last) == [True, False, True, False]
    np.testing.assert_array_equal(panel.previous("wage"), [9, 9, np.nan, np.nan])
    assert "weight" not in panel
    pd.testing.assert_frame_equal(
        read_person_panel(panel.to_frame(), SCHEMA).to_frame(), panel.to_frame()
    )
    with pytest.raises(
        DataError, match=r"too soon: person 7 in period 1 \(row 1\), person 5 .* Wait"
    ):
        panel.reject(panel["married"], "too soon", "Wait.")


def test_shuffled_rows_come_back_as_pandas_sorts_them():
    rng = np.random.default_rng(0)
    lengths, starts = rng.integers(1, 6, 300), rng.integers(-3, 2000, 300)
    periods = np.concatenate([a + np.arange(n) for a, n in zip(starts, lengths, strict=True)])
    frame = pd.DataFrame({"person_id": np.repeat(np.arange(300), lengths), "period": periods})
    for largest in (127, 128, 2**15, 2**31, 2**62):
        frame[f"up_to_{largest}"] = rng.choice([-largest - 1, 0, largest], len(frame))
    frame["counter"] = rng.permutation(len(frame))
    frame = frame.sample(frac=1, random_state=0, ignore_index=True)
    arrival = frame.assign(arrival=pd.factorize(frame["person_id"])[0])
    order = arrival.sort_values(["arrival", "period"]).index
    panel = read_person_panel(frame)
    pd.testing.assert_frame_equal(panel.to_frame(), frame.loc[order].reset_index(drop=True))
    np.testing.assert_array_equal(panel.rows - panel.rows.min(), order)


def test_survey_spellings_give_the_same_panel(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Our survey\nPID;Wave;Gender;school;Married;Partner ID;wage;note\n7;1;F;1;Yes;99.0;10,5;a\n"
        "5;0;male;2;no;.;-9;b\n5;1;Male;2;TRUE;7;20;c\n7;0;female;1;0;;9;d\n"
    )
    options = {"columns": {"education": "school"}, "codes": {"school": {1: "low", 2: "high"}}}
    found = read_person_panel(path, SCHEMA, header_row=2, missing=[-9], **options)
    pd.testing.assert_frame_equal(found.to_frame(), read_person_panel(PEOPLE, SCHEMA).to_frame())


def test_stata_labels_are_codes(tmp_path):
    labels = {"sex": {1: "Female", 2: "Male"}}
    PEOPLE.assign(sex=[1, 2, 2, 1]).to_stata(path := tmp_path / "a.dta", value_labels=labels)
    assert list(read_person_panel(path, SCHEMA)["sex"]) == [1, 1, 0, 0]


def test_text_identifiers_share_one_numbering():
    frame = PEOPLE.assign(person_id=["07", "7", "7", "07"], partner_id=[7, None, 8, None])
    assert list(read_person_panel(frame, SCHEMA)["partner_id"]) == [-1, 1, -1, 2]


def test_simulated_panel_needs_no_schema():
    panel = Panel({"sex": np.array([1, 0])}, np.arange(3), categories={"sex": ("men", "women")})
    assert list(read_person_panel(panel)["sex"]) == ["women"] * 3 + ["men"] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": [2, 0, 1, 0]}, r"gaps.*person 7 in period 2 \(row 1\)"),
        ({"period": [1, 0, 0, 0]}, "duplicate.*person 5 in period 0.*rows 2 and 3"),
        ({"period": [1, 0, 0.5, 0]}, "whole numbers: 0.5 in row 3"),
        ({"education": ["low", "PhD", "high", "low"]}, "'PhD' in row 2.*codes=.*person 5"),
        ({"education": ["low", "low", "high", "low"]}, "education changes.*person 5"),
        ({"sex": [2, 1, 1, 2]}, "unknown codes: 2 in row 1"),
        ({"married": [1, None, 1, 0]}, "blank in row 2"),
        ({"wage": [1, 2, -9, 3]}, "above 0: -9 in row 3.*missing="),
        ({"person_id": [7, None, 5, 7]}, "blank in row 2"),
    ],
)
def test_person_panel_errors_name_people_and_rows(change, message):
    with pytest.raises(DataError, match=message):
        read_person_panel(PEOPLE.assign(**change), SCHEMA)
