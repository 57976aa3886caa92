"""The two regressions of the constructive identification. What they cannot pin down is NaN."""

import itertools
from collections.abc import Mapping

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from jaxmarriage.core import EstimationError
from jaxmarriage.models.search_matching.household import Couples

Values = Float[np.ndarray, "..."]
Vector = Float[np.ndarray, " cell"]

MEETING_PARAMETERS = ("log_scale", "age_gap_decay", "marriage_cost", "marriage_shock_scale")


def _pinned_down(design: Float[np.ndarray, "cell term"]) -> Bool[np.ndarray, " term"]:
    """Which coefficients are the same in every least-squares solution."""
    norms = np.linalg.norm(design, axis=0)
    scaled = design / np.where(norms > 0, norms, 1.0)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
    return np.square(directions[sizes > 1e-9]).sum(axis=0) > 1 - 1e-10


def fit_meetings(
    log_rate: Vector, gap: Vector, surplus: Vector, weight: Vector, known: Mapping[str, float]
) -> dict[str, float]:
    """Fit ln(MF / n⁺n⁺) = ln(λ₀/χ) − λ₁·gap − softplus(κ − S̄/σ₀), from (4.3).

    Returns:
        `MEETING_PARAMETERS`, of which those in `known` are held at their values.
    """
    from scipy.optimize import least_squares
    from scipy.special import expit

    free = np.array([name not in known for name in MEETING_PARAMETERS])
    fixed = np.array([known.get(name, np.nan) for name in MEETING_PARAMETERS])
    if not log_rate.size:
        return dict(zip(MEETING_PARAMETERS, fixed.tolist(), strict=True))
    root = np.sqrt(weight / weight.sum())

    def complete(x: Values) -> Values:
        full = fixed.copy()
        full[free] = x
        return full

    def residuals(x: Values) -> Vector:
        level, decay, cost, scale = complete(x)
        return root * (level - decay * gap - np.logaddexp(0, cost - surplus / scale) - log_rate)

    def jacobian(x: Values) -> Values:
        _, _, cost, scale = complete(x)
        refusal = expit(cost - surplus / scale)
        slopes = np.stack([np.ones_like(gap), -gap, -refusal, -refusal * surplus / scale**2], 1)
        return root[:, None] * slopes[:, free]

    def levelled(cost: float, scale: float) -> Values:
        x = np.array([0.0, 0.0, cost, scale])[free]
        x[0] = -root @ residuals(x)
        return x

    starts = [levelled(*pair) for pair in itertools.product((-2, 0, 2, 5), (0.3, 1, 3, 10))]
    start = min(starts, key=lambda x: np.linalg.norm(residuals(x)))
    lower = np.array([-np.inf, -np.inf, -np.inf, 0.0])[free]
    fit = least_squares(
        residuals,
        start,
        jacobian,  # pyright: ignore[reportArgumentType]
        (lower, np.inf),
        ftol=1e-15,
        xtol=1e-15,
        gtol=None,  # pyright: ignore[reportArgumentType]
        max_nfev=2000,
    )
    if not fit.success:
        raise EstimationError(
            f"The regression of marriage rates on surplus did not converge: {fit.message} "
            'Hold some parameters at the model\'s values, as in known=("marriage_cost",).'
        )
    estimates = complete(np.where(_pinned_down(jacobian(fit.x)), fit.x, np.nan))
    return dict(zip(MEETING_PARAMETERS, estimates.tolist(), strict=True))


def fit_production(
    output: Values, weight: Values, couples: Couples, first_gain: float, longest_gain: float
) -> dict[str, Values]:
    """Regress h on ln Y and the terms of γ₀ (5.13 to 5.15).

    Args:
        output: h, NaN where it is not identified.
        weight: Couples by type and hours.
        couples: The regressors.
        first_gain: The normalised first cell of `education_gain`.
        longest_gain: The normalised `home_gain` at the longest hours.
    """
    usable = np.isfinite(output) & (weight > 0)

    def column(values: ArrayLike) -> Vector:
        return np.broadcast_to(values, output.shape)[usable]

    levels, hours = output.shape[2], np.ravel(couples.hours)
    pair = column(couples.husband.education * levels + couples.wife.education)
    pairs = pair[:, None] == np.arange(levels**2)
    log_income = 2 * np.log(column(couples.income))
    shorter = hours < hours.max()
    blocks = [
        pairs * log_income[:, None],
        pairs[:, 1:],
        np.stack([column(term) for term in couples.age_terms], axis=1),
        2.0 * (column(couples.hours)[:, None] == hours[shorter]),
    ]
    left = output[usable] - log_income - first_gain * pairs[:, 0]
    left -= 2 * longest_gain * (column(couples.hours) == hours.max())
    root = np.sqrt(weight[usable])
    design = root[:, None] * np.hstack(blocks)
    estimates = np.linalg.lstsq(design, root * left)[0]
    estimates[~_pinned_down(design)] = np.nan
    public, education, age, home = np.split(estimates, np.cumsum([x.shape[1] for x in blocks[:-1]]))
    return {
        "public_good_weight": public.reshape(levels, levels),
        "education_gain": np.append(first_gain, education).reshape(levels, levels),
        "age_gain": age,
        "home_gain": np.insert(home, np.argmax(hours), longest_gain),
    }
