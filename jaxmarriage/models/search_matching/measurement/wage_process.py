"""The first stage: entrants and the wage process from a person panel (the paper's section 6.1)."""

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmarriage.core import DataError, compiled, listing
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching.measurement.panels import Lives, Mask, Numbers, read_lives
from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.population import Population, bin_scores, wage_transition

if TYPE_CHECKING:
    import pandas as pd

M = TypeVar("M", bound=SearchMatching)
Table = Float[np.ndarray, "age education"]

_FEWEST_WAGES = 3


def gaussian_correlation(spearman: ArrayLike) -> Float[np.ndarray, "..."]:
    """Convert a Spearman rank correlation r to the Gaussian copula's ρ = 2 sin(πr/6)."""
    return 2 * np.sin(np.pi * np.asarray(spearman) / 6)


def fit_populations(model: M, panel: Any, *, binned: bool = False, **options: Any) -> M:
    """Estimate both sexes' education shares, μ, sd and ρ, and put them in the model.

    Survival and each sex's total of entrants stay as they are, since meeting rates depend on the
    scale of the masses. Blank wages, and ages that the model lacks, are left out.

    Args:
        model: Gives the ages, the education labels and all other parameters.
        panel: Anything that `jm.read_person_panel` takes.
        binned: Whether wages are the model's own grid points, as in simulated lives. The grid's
            loss of variance and of correlation is then undone.
        **options: For the reader, such as `columns=` and `codes=`.
    """
    lives = read_lives(model, panel, **options)
    if binned and model.wage_bins == 1:
        raise DataError("With one wage bin, wages show no spread or mobility. Use more wage_bins.")
    changes = {}
    for code, sex in enumerate(SEXES):
        rows = lives.inside & (lives.panel["sex"] == code) & (lives.weight > 0)
        fitted = _fit_sex(lives, rows, getattr(model, sex), sex)
        if binned:
            fitted |= _off_grid(fitted, model.wage_bins)
        changes |= {f"{sex}.{name}": value for name, value in fitted.items()}
    return model.replace(changes)


def _fit_sex(lives: Lives, rows: Mask, people: Population, sex: str) -> dict[str, Table]:
    panel, levels = lives.panel, len(people.education)
    cell = np.where(rows, lives.period * levels + panel["education"], 0)

    def mean(values: Numbers, used: Mask, ages: int, what: str) -> Table:
        size, weight = ages * levels, lives.weight[used]
        thin = np.flatnonzero(np.bincount(cell[used], minlength=size) < _FEWEST_WAGES)
        if len(thin):
            cells = [f"age {people.ages[i // levels]} {people.education[i % levels]}" for i in thin]
            raise DataError(
                f"{panel.source}: fewer than {_FEWEST_WAGES} {what} of {sex} at {listing(cells)}. "
                "Use fewer periods or education levels, or give the Population by hand."
            )
        totals = np.bincount(cell[used], weight * values[used]) / np.bincount(cell[used], weight)
        return totals.reshape(ages, levels)

    def centred(values: Numbers, used: Mask, ages: int, what: str) -> tuple[Table, Numbers]:
        centre = mean(values, used, ages, what)
        return centre, values - centre.ravel()[np.where(used, cell, 0)] if ages else values

    log_wage = np.log(panel["wage"])
    seen = rows & np.isfinite(log_wage)
    log_wage_mean, deviation = centred(log_wage, seen, people.periods, "wages")
    log_wage_sd = np.sqrt(mean(deviation**2, seen, people.periods, "wages"))

    # Within an age and education, normal scores are linear in log wages.
    paired = (
        seen & np.roll(seen, -1) & ~panel.last & (np.roll(lives.period, -1) == lives.period + 1)
    )
    pairs = paired, people.periods - 1, "pairs of wages in adjacent waves"
    now, later = (centred(values, *pairs)[1] for values in (log_wage, np.roll(log_wage, -1)))
    spread = np.sqrt(mean(now**2, *pairs) * mean(later**2, *pairs))
    correlation = mean(now * later, *pairs) / np.where(spread > 0, spread, np.inf)

    shares = np.bincount(panel["education"][rows], lives.weight[rows], levels)
    return {
        "entrants": shares / shares.sum() * float(np.sum(people.entrants)),
        "log_wage_mean": log_wage_mean,
        "log_wage_sd": log_wage_sd,
        "wage_correlation": np.clip(correlation, -1, 1),
    }


def _off_grid(fitted: dict[str, Table], bins: int) -> dict[str, Table]:
    scores = np.asarray(bin_scores(bins))
    candidates = np.sin(np.linspace(-1, 1, 401) * np.pi / 2)
    moves = np.asarray(compiled(wage_transition, candidates, bins))
    on_grid = moves @ scores @ scores / (scores @ scores)
    return {
        "log_wage_sd": fitted["log_wage_sd"] / scores.std(),
        "wage_correlation": np.interp(fitted["wage_correlation"], on_grid, candidates),
    }


def _by_row(model: SearchMatching, lives: Lives, name: str) -> Numbers:
    """Look up a table of the wage process for each row; NaN where it has no such age."""
    found = np.full(len(lives.panel), np.nan)
    for code, people in enumerate((model.men, model.women)):
        table = np.asarray(getattr(people, name))
        rows = (lives.panel["sex"] == code) & lives.inside & (lives.period < len(table))
        found[rows] = table[lives.period[rows], lives.panel["education"][rows]]
    return found


def wage_scores(model: SearchMatching, lives: Lives, seed: int) -> Numbers:
    """Return each row's normal score, drawing the missing ones given the person's other wages.

    Scores are a Gaussian Markov chain, so a missing one depends only on the score before it and
    on the next one that is observed. Rows outside the model's ages stay NaN.
    """
    panel = lives.panel
    mean, sd = (_by_row(model, lives, name) for name in ("log_wage_mean", "log_wage_sd"))
    score = (np.log(panel["wage"]) - mean) / np.where(sd > 0, sd, np.nan)
    missing = lives.inside & np.isnan(score)
    if not missing.any():
        return score
    link = np.where(panel.last, 0.0, np.nan_to_num(_by_row(model, lives, "wage_correlation")))
    place = np.arange(len(panel)) - np.flatnonzero(panel.first)[panel.person]
    rounds = [np.flatnonzero(missing & (place == index)) for index in np.unique(place[missing])]
    # `ahead` is the next observed score, and `reach` is its correlation with this row's.
    ahead, reach = np.append(np.nan_to_num(score), 0.0), np.append(np.isfinite(score), 0.0)
    for rows in reversed(rounds):
        ahead[rows], reach[rows] = ahead[rows + 1], link[rows] * reach[rows + 1]
    noise = np.random.default_rng(seed).standard_normal(len(panel))
    for rows in rounds:
        prior = link[rows - 1] * np.nan_to_num(score[rows - 1])
        variance, slope = 1 - link[rows - 1] ** 2, reach[rows]
        gain = variance * slope / np.maximum(variance * slope**2 + 1 - slope**2, 1e-12)
        centre = prior + gain * (ahead[rows] - slope * prior)
        score[rows] = centre + np.sqrt(np.maximum(variance * (1 - gain * slope), 0)) * noise[rows]
    return score


def impute_wages(
    model: SearchMatching, panel: Any, *, seed: int = 0, **options: Any
) -> "pd.DataFrame":
    """Return the panel with blank wages drawn from the model's process, marked by `wage_imputed`.

    Each draw is conditional on the person's observed wages, but not on marital status.
    """
    lives = read_lives(model, panel, **options)
    mean, sd = (_by_row(model, lives, name) for name in ("log_wage_mean", "log_wage_sd"))
    blank = lives.inside & np.isnan(lives.panel["wage"])
    wage = np.where(blank, np.exp(mean + sd * wage_scores(model, lives, seed)), lives.panel["wage"])
    return lives.panel.to_frame().assign(wage=wage, wage_imputed=blank)
