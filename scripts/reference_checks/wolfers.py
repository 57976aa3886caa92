"""Table 2 of Wolfers (2006), *Did Unilateral Divorce Laws Raise Divorce Rates?*"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference, Skip

TRENDS = {"basic": 0, "state_linear_trends": 1, "state_quadratic_trends": 2}
SAMPLE = (1956, 1988)
EIGHT_DECIMALS = 1e-8
"""The file states no tolerances, so each value must agree to the digits that it is given to."""


def matches(reference: Reference) -> bool:
    """Recognise the layout by its bins and regression columns."""
    return "years_unilateral" in reference and "columns" in reference


def cases(reference: Reference, data: Path | None) -> list[Case]:
    """One case for each column of the table."""
    return [Case(name, partial(compare, reference, name, data)) for name in reference["columns"]]


def compare(reference: Reference, name: str, data: Path | None) -> Iterator[Comparison]:
    """Coefficients, both kinds of error and the fit, then the printed figures if there are any."""
    import pandas as pd

    file = Path(reference.get("data", "wolfers_divorce_panel.csv")).name
    if data is None or not (data / file).exists():
        raise Skip(f"needs {file}: pass --data DIR")
    panel = pd.read_csv(data / file)
    study = partial(
        jm.event_study,
        panel[panel["year"].between(*SAMPLE)],
        "divorce_rate",
        weights="population",
        bins=reference["years_unilateral"],
        trend=TRENDS[name],
        count_nested=True,  # The reference is statsmodels'.
    )
    fit = study(errors="classical").fit
    ours = {
        "coef": fit.coefficients,
        "se": fit.standard_errors,
        "se_clustered_by_state": study(errors="clustered").fit.standard_errors,
        "adj_r2": fit.adjusted_r_squared,
        "n_obs": fit.observations,
        "n_params": fit.rank,
        "df_resid": fit.degrees_of_freedom,
    }
    column = reference["columns"][name]
    for key, expected in column["reproduced"].items():
        yield Comparison(key, ours[key], expected, absolute=EIGHT_DECIMALS)
    for key, printed in column.get("published", {}).items():
        half_digit = 5e-5 if key == "adj_r2" else 5e-3
        yield Comparison(f"published {key}", ours[key], printed, absolute=half_digit)
