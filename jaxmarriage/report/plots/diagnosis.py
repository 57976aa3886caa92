"""A diagnosis: how sharply the objective bends, and what moves each estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxmarriage.core.names import split_name
from jaxmarriage.estimation.curvature import WEAK_RATIO
from jaxmarriage.report.plots.fit import label_rows
from jaxmarriage.report.style import COLOURS, DIVERGING, MODEL, REFERENCE, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Diagnosis

_MOST_MOMENTS = 30
_FLOOR = 1e-16


def plot_diagnosis(diagnosis: Diagnosis) -> Figure:
    """Draw the scale-free eigenvalues, and the sensitivity of each estimate to each moment.

    A likelihood has no moments, so its second panel shows the scale-free Hessian.
    """
    if diagnosis.fit.moments is None:
        rows, title = diagnosis.names, "Scale-free Hessian"
        cells = diagnosis.hessian(scale_free=True).to_numpy()
    else:
        rows, cells = _influence(diagnosis)
        title = "What moves each estimate"
    columns = len(diagnosis.names)
    size = (4.7 + 0.07 * max(columns - 10, 0), max(3.6, 2.0 + 0.2 * len(rows)))
    canvas, (left, right) = figure(1, 2, panel_size=size, width_ratios=(1, 1 + columns / 20))
    _draw_eigenvalues(left, diagnosis)

    image = right.imshow(cells, cmap=DIVERGING, vmin=-1, vmax=1, aspect="auto")
    label_rows(right, rows)
    right.set_xticks(
        range(columns), diagnosis.names, rotation=40, ha="right", parse_math=False, fontsize=8
    )
    right.set_title(title)
    right.grid(visible=False)
    legend = "" if diagnosis.fit.moments is None else "Response; each column has length one"
    canvas.colorbar(image, ax=right).set_label(legend, fontsize=8)
    return canvas


def _draw_eigenvalues(axes: Axes, diagnosis: Diagnosis) -> None:
    values = np.asarray(diagnosis.eigenvalues["gauss_newton_scale_free"])
    shares = np.maximum(values / max(values.max(), _FLOOR), _FLOOR)
    colours = np.where(shares < WEAK_RATIO, COLOURS["vermilion"], MODEL["color"])
    axes.scatter(np.arange(1, len(shares) + 1), shares, c=colours, zorder=3)
    axes.axhline(WEAK_RATIO, label="Weak below this", **REFERENCE)
    axes.set(yscale="log", title="Curvature", xlabel="Direction", ylabel="Share of the largest")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend(frameon=False, fontsize=9)


def _influence(diagnosis: Diagnosis) -> tuple[Sequence[str], Float[np.ndarray, "moment parameter"]]:
    """Return each estimate's response to a typical error in each moment, scaled to length one.

    Many cells are pooled by moment, which loses the sign.
    """
    fit = diagnosis.fit
    if fit.moment_covariance is not None:
        typical = np.sqrt(np.diag(fit.moment_covariance))
    else:
        weight = np.linalg.norm(fit._moment_parts()[0].loss.weight_root, axis=0)
        typical = 1 / np.where(weight > 0, weight, np.inf)
    names, response = list(fit.targets.names), (diagnosis.sensitivity.to_numpy() * typical).T
    length = np.linalg.norm(response, axis=0)
    response = response / np.where(length > 0, length, 1.0)
    if len(names) > _MOST_MOMENTS:
        bases = np.array([split_name(name)[0] for name in names])
        pooled = list(dict.fromkeys(bases.tolist()))
        response = np.array([np.linalg.norm(response[bases == base], axis=0) for base in pooled])
        names = [f"{base} (size only)" for base in pooled]
    shown = np.sort(np.argsort(-np.nansum(response**2, axis=1))[:_MOST_MOMENTS])
    return [names[i] for i in shown], response[shown]
