"""The paper's moments (its section 6.2), measured in a person panel."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import DataError, InputError, ModelWarning, listing, suggest
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching.measurement.panels import (
    Lives,
    Mask,
    Numbers,
    periods_of,
    read_lives,
)
from jaxmarriage.models.search_matching.measurement.ratios import (
    MeanRate,
    Ratio,
    Statistic,
    Values,
    clustered_covariance,
    combine,
    total,
)
from jaxmarriage.models.search_matching.measurement.wage_process import wage_scores
from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.moments import group_weights

if TYPE_CHECKING:
    from jaxmarriage.estimation import Targets

_FEWEST_FAMILIES = 7
"""A cell with fewer has no usable error: some of 500 resamples would probably leave it empty."""


def panel_moments(
    model: SearchMatching, panel: Any, *, seed: int = 0, **options: Any
) -> dict[str, Values]:
    """Measure the model's moments in a panel. A cell with no observations is NaN.

    A marriage is a new partner, or any partner at the age of entry, since entrants arrive single.
    A divorce is a lost partner who did not die. A direct change of partner is both. Couples count
    once, whether one spouse is in the panel or both are.

    Args:
        model: Gives the ages and labels, and the wage process that ranks and imputes wages.
        panel: Anything that `jm.read_person_panel` takes.
        seed: Seeds the imputation of blank wages.
        **options: For the reader, such as `columns=` and `codes=`.
    """
    lives = read_lives(model, panel, **options)
    return {name: of.value(lives.weight) for name, of in _statistics(model, lives, seed).items()}


def panel_targets(
    model: SearchMatching,
    panel: Any,
    moments: Sequence[str] | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    **options: Any,
) -> "Targets":
    """Return `panel_moments` as targets for `jm.estimate`, with their covariance.

    The covariance is clustered by whole lives, and keeps together people who were ever partners.
    It takes the wage process as known. Cells with too few people are left out, with a warning.

    Args:
        model: As for `panel_moments`.
        panel: Likewise.
        moments: The names to keep; by default, all.
        draws: The number of resamples, for a bootstrap in place of the delta method. With optimal
            weights, its noise understates errors unless draws far outnumber the moments.
        seed: Seeds the imputation and the resampling.
        **options: For the reader.
    """
    import pandas as pd

    from jaxmarriage.estimation import Targets

    lives = read_lives(model, panel, **options)
    statistics = _statistics(model, lives, seed)
    moments = (moments,) if isinstance(moments, str) else moments or tuple(statistics)
    for name in moments:
        if name not in statistics:
            raise InputError(f"The panel gives no moment {name!r}. {suggest(name, statistics)}")
    found = layouts({name: statistics[name].value(lives.weight) for name in moments}, model)
    names = [cell for layout in found.values() for cell in layout.cells()]

    def statistic(_: pd.DataFrame, weights: Numbers) -> dict[str, float]:
        values = np.concatenate([np.ravel(statistics[name].value(weights)) for name in moments])
        return dict(zip(names, values.tolist(), strict=True))

    families = lives.panel.families(lives.panel["partner_id"] >= 0)[lives.panel.person]
    design = pd.DataFrame({"family": families, "weight": lives.weight})
    if draws is None:
        chosen = [statistics[name] for name in moments]
        covariance, support = clustered_covariance(chosen, lives.weight, families)
        cells = zip(statistic(design, lives.weight).items(), support, strict=True)
        values = {name: x if count >= _FEWEST_FAMILIES else np.nan for (name, x), count in cells}
        if np.isnan(list(values.values())).all():
            raise DataError(
                f"{lives.panel.source}: no moment rests on {_FEWEST_FAMILIES} or more unrelated "
                "people, so none has an error. Use a larger panel, or panel_moments."
            )
        targets = Targets(values, covariance=covariance, missing="drop")
    else:
        columns: dict[str, Any] = {"cluster": "family", "weight": "weight", "missing": "drop"}
        targets = Targets.from_data(design, statistic, draws=draws, seed=seed, **columns)
    if len(targets.names) < len(names):
        thin = [name for name in names if name not in targets.names]
        warnings.warn(
            f"Too few observations for {listing(thin)}, which are left out. Fewer wage_groups "
            "pool the single shares.",
            ModelWarning,
            stacklevel=2,
        )
    return targets


def _statistics(model: SearchMatching, lives: Lives, seed: int) -> dict[str, Statistic]:
    panel, levels = lives.panel, len(model.men.education)
    partner, woman = panel["partner_id"], panel["sex"] == 1
    partnered, before = partner >= 0, panel.previous("partner_id")
    their_periods = np.where(woman, model.men.periods, model.women.periods)
    their_period = periods_of(model, panel["partner_age"])
    coupled = lives.inside & (their_period >= 0) & (their_period < their_periods)
    own, theirs = panel["education"], panel["partner_education"]
    kind = np.where(woman, theirs * levels + own, own * levels + theirs)
    once = np.where(lives.partner_row >= 0, 0.5, 1.0)
    stock = total(coupled, kind, levels**2, once)

    def last_wave(values: np.ndarray) -> np.ndarray:
        return np.roll(values, 1)

    ageing_on = coupled & (their_period < their_periods - 1)
    at_risk = ~panel.first & lives.inside & last_wave(ageing_on)
    # The last wave's partner, if in the panel, has this wave's row next after that one.
    former = last_wave(lives.partner_row)
    followed = (former >= 0) & ~panel.last[former]
    if "widowed" in panel:
        at_risk &= ~panel["widowed"]
    else:
        at_risk &= followed | (former < 0)
        mortal = min(np.min(sex.survival, initial=1.0) for sex in (model.men, model.women)) < 1
        if mortal and (at_risk & ~followed).any():
            warnings.warn(
                "Deaths of partners outside the panel are counted as divorces. Add `widowed`.",
                ModelWarning,
                stacklevel=3,
            )
    twice = followed & np.append(at_risk, False)[former + 1]
    intact, ended = (
        total(rows, last_wave(kind), levels**2, np.where(twice, 0.5, 1.0))
        for rows in (at_risk, at_risk & (partner != before))
    )

    # Entrants are seen to marry in their first wave and others are not, so each gets its own rate.
    entrant = (lives.period == 0) & (panel.first | (last_wave(lives.period) < 0))
    seen = lives.inside & (entrant | ~panel.first)
    people, watched, wed = (
        total(rows, entrant.astype(int), 2)
        for rows in (lives.inside, seen, seen & partnered & (entrant | (partner != before)))
    )
    everyone = np.ones((1, levels**2))
    statistics: dict[str, Statistic] = {
        **_single_shares(model, lives, seed),
        "couple_shares": Ratio.shares(stock, (levels, levels)),
        "marriage_rate": MeanRate(Ratio.shares(people, (2,)), Ratio(wed, watched, (2,))),
        "divorce_rate": Ratio(combine(everyone, ended), combine(everyone, intact), ()),
        "divorce_rate_by_education": Ratio(ended, intact, (levels, levels)),
    }
    if len(model.hours) > 1 and "wife_hours" in panel:
        hours = panel["wife_hours"]
        reported = coupled & np.isfinite(hours)
        nearest = np.abs(hours[:, None] - np.array(model.hours)).argmin(axis=1)
        both = (lives.partner_row >= 0) & reported[lives.partner_row]
        by_hours = total(reported, nearest, len(model.hours), np.where(both, 0.5, 1.0))
        statistics["hours_shares"] = Ratio.shares(by_hours, (len(model.hours),))
    return statistics


def _single_shares(model: SearchMatching, lives: Lives, seed: int) -> dict[str, Statistic]:
    """n/p by wage group. People are put in the model's bins, and the bins are then pooled."""
    from scipy.special import ndtr

    panel, bins, levels = lives.panel, model.wage_bins, len(model.men.education)
    rank = ndtr(np.nan_to_num(wage_scores(model, lives, seed)))
    cell = (lives.period * levels + panel["education"]) * bins + np.minimum(
        rank * bins, bins - 1
    ).astype(int)
    pooling = group_weights(bins, model.wage_groups or bins)

    def share(rows: Mask, periods: int) -> Statistic:
        pool = np.kron(np.eye(periods * levels), pooling.T)
        singles, people = (
            combine(pool, total(counted, cell, periods * levels * bins))
            for counted in (rows & (panel["partner_id"] < 0), rows)
        )
        return Ratio(singles, people, (periods, levels, pooling.shape[1]))

    return {
        f"single_share_{sex}": share(
            lives.inside & (panel["sex"] == code), getattr(model, sex).periods
        )
        for code, sex in enumerate(SEXES)
    }
