import json

import nsfg_survival
import numpy as np
import pandas as pd
import pytest

from jaxmarriage.data.us import us_marriage


def test_the_vital_statistics_are_table_b1(reference_folder):
    reference = json.loads((reference_folder / "continuous-time.json").read_text())
    table = reference["published"]["table_B1"]["data"]
    assert {int(year): figures for year, figures in table.items()} == us_marriage.VITAL_STATISTICS


def test_each_target_has_its_own_variance():
    errors = dict(zip(us_marriage.moments(), np.diag(us_marriage.covariance()) ** 0.5, strict=True))
    assert errors["prob_divorce[year=2000]"] == pytest.approx(0.002)
    assert errors["survival[year=1993,duration=10]"] == pytest.approx(0.0142, abs=1e-4)
    assert np.linalg.eigvalsh(us_marriage.covariance()).min() > 0


def test_the_embedded_survival_is_what_the_script_computes(shared_data):
    found = nsfg_survival.summarise(pd.read_csv(shared_data / nsfg_survival.FILE))
    assert found["durations"] == list(us_marriage.SURVIVAL)
    assert int(found["mean_year_at_risk"]) == us_marriage.SURVIVAL_YEAR
    np.testing.assert_allclose(found["survival"], list(us_marriage.SURVIVAL.values()), atol=1e-6)
    np.testing.assert_allclose(found["covariance"], us_marriage.SURVIVAL_COVARIANCE, atol=1e-8)


def test_the_script_skips_without_data_and_fails_on_a_wrong_folder(capsys, tmp_path):
    assert nsfg_survival.main([]) == 0
    assert "Skipped" in capsys.readouterr().out
    assert nsfg_survival.main(["--data", str(tmp_path)]) == 2
    assert nsfg_survival.FILE in capsys.readouterr().err
