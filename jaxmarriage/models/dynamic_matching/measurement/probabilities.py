"""Choice probabilities for the constructive identification: a solution's, or a panel's."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmarriage.core import ConvergenceError, InputError, Solution
from jaxmarriage.models.dynamic_matching.measurement.panels import read_marriages

if TYPE_CHECKING:
    from jaxmarriage.models.dynamic_matching.model import DynamicMatching


class ChoiceProbabilities(NamedTuple):
    """What singles and couples do, by period and type. A cell with nobody at risk is NaN."""

    marry_men: Float[np.ndarray, "period man woman"]
    """P(J | I)."""
    marry_women: Float[np.ndarray, "period man woman"]
    """P(I | J)."""
    single_men: Float[np.ndarray, "period man"]
    """P(0 | I)."""
    single_women: Float[np.ndarray, "period woman"]
    divorce: Float[np.ndarray, "period duration man woman"]

    def checked(self, model: "DynamicMatching") -> "ChoiceProbabilities":
        """These probabilities as NumPy arrays, if they are coherent and fit the model's types."""
        men, women = model.men.types.size, model.women.types.size
        shapes = (men, women), (men, women), (men,), (women,), (model.durations, men, women)
        found = ChoiceProbabilities(*map(_as_probabilities, self._fields, self))
        for name, array, shape in zip(self._fields, found, shapes, strict=True):
            if array.shape != (wanted := (*found.marry_men.shape[:1], *shape)):
                raise InputError(
                    f"{name} has shape {array.shape}, but the model's types and durations need "
                    f"{wanted}. Latent types count as observed; without them, use latent_types=1."
                )
        for sex, total in (
            ("men", found.marry_men.sum(2) + found.single_men),
            ("women", found.marry_women.sum(1) + found.single_women),
        ):
            if (wrong := np.abs(total - 1) > 1e-6).any():
                raise InputError(
                    f"marry_{sex} and single_{sex} sum to {total[wrong][0]:.6g} at (period, type) "
                    f"{np.argwhere(wrong)[0].tolist()}. They must sum to one."
                )
        return found


def choice_probabilities(solution: Solution) -> ChoiceProbabilities:
    """A solution's exact choice probabilities."""
    if not solution.converged:
        raise ConvergenceError("The solution did not converge, so it has no choices.", solution)
    return ChoiceProbabilities(
        np.asarray(solution.marriage_probability_men),
        np.asarray(solution.marriage_probability_women),
        np.exp(solution.log_single_probability_men),
        np.exp(solution.log_single_probability_women),
        np.asarray(solution.divorce_probability),
    )


def choice_frequencies(
    model: "DynamicMatching", panel: Any, *, recode: bool = False
) -> ChoiceProbabilities:
    """A panel's weighted choice frequencies. Divorces pool men's and women's reports.

    Args:
        model: Gives the types and durations. It must have no latent types.
        panel: As for `model.sample`.
        recode: As for `model.sample`.
    """
    if model.men.latent_types > 1 or model.women.latent_types > 1:
        raise InputError(
            "A panel does not show latent types, so its frequencies cannot identify a model that "
            "has them. Set latent_types=1 for both sexes, or use jm.estimate."
        )
    people, marriages, _ = read_marriages(model, panel, recode, unknown_partners=False)
    periods, sizes = int(people.periods.max()), (model.men.types.size, model.women.types.size)
    person, first, last = marriages[:3]
    sex, weight, divorced = people.sex[person], people.weight[person], marriages.divorced(people)
    own = 2 * people.education[person] + marriages.own_order(people)
    spouse = 2 * marriages.partner_education + marriages.partner_order
    husband, wife = np.where(sex == 0, (own, spouse), (spouse, own))

    weddings = np.zeros((2, periods, *sizes))
    np.add.at(weddings, (sex, first, husband, wife), weight)
    stays = np.zeros((2, periods, max(sizes)))
    at_risk, divorces = np.zeros((2, periods, model.durations, *sizes))
    for period in range(periods):
        waits, order = period < people.periods, people.order.copy()
        waits[person[(first <= period) & (period <= last + 1)]] = False
        order[person[first < period]] = 1
        np.add.at(
            stays[:, period], (people.sex, 2 * people.education + order), people.weight * waits
        )
        decides = (first < period) & (period <= last + divorced)
        cell = np.clip(period - first, 1, model.durations) - 1, husband, wife
        np.add.at(at_risk[period], cell, weight * decides)
        np.add.at(divorces[period], cell, weight * (decides & (period > last)))

    stay_men, stay_women = stays[0, :, : sizes[0]], stays[1, :, : sizes[1]]
    men, women = stay_men + weddings[0].sum(2), stay_women + weddings[1].sum(1)
    with np.errstate(invalid="ignore"):
        return ChoiceProbabilities(
            weddings[0] / men[:, :, None],
            weddings[1] / women[:, None, :],
            stay_men / men,
            stay_women / women,
            divorces / at_risk,
        )


def check_marriage_probabilities(men: ArrayLike, women: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both sexes' marriage probabilities as NumPy arrays, if they are coherent."""
    men, women = _as_probabilities("men", men), _as_probabilities("women", women)
    if men.shape != women.shape or men.ndim < 2:
        raise InputError(
            f"men has shape {men.shape} and women {women.shape}. Both need a row for each type "
            "of man and a column for each type of woman."
        )
    for sex, total in ("men", men.sum(-1)), ("women", women.sum(-2)):
        if (wrong := total > 1 + 1e-9).any():
            raise InputError(
                f"The probabilities of {sex} sum to {total[wrong][0]:.6g} at "
                f"{np.argwhere(wrong)[0].tolist()}. Divide weddings by all who were available."
            )
    return men, women


def _as_probabilities(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if (wrong := (array < 0) | (array > 1)).any():
        raise InputError(
            f"{name}{np.argwhere(wrong)[0].tolist()} = {array[wrong][0]:.6g} is not a "
            "probability. Give shares from 0 to 1, and NaN where nobody is at risk."
        )
    return array
