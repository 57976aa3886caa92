"""A diagnosis: how sharply the objective bends, and what moves each estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.names import split_name
from jaxmarriage.estimation.curvature import WEAK_RATIO
from jaxmarriage.report.plots.panels import label_rows, panels
from jaxmarriage.report.style import COLOURS, DIVERGING, MODEL, REFERENCE, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Diagnosis

_MOST_MOMENTS, _MOST_CURVES = 30, 8
_FLOOR = 1e-16


def plot_diagnosis(diagnosis: Diagnosis, kind: str = "overview", **options: Any) -> Figure:
    """Draw a diagnosis.

    Args:
        diagnosis: Of a fit by moments or by likelihood, or of a model.
        kind: "overview" shows curvature and sensitivities. The others have a panel for each
            parameter: "slices" shows the objective with the rest held, "profiles" the objective
            with the rest re-estimated, and "moments" the eight moments that respond most.
        **options: `names`, `points` and `width`, for `Diagnosis.slices` or `Diagnosis.profiles`.
    """
    kinds = ("overview", "slices", "profiles", "moments")
    if kind not in kinds:
        raise InputError(f"kind = {kind!r} is unknown. {suggest(kind, kinds)}")
    if kind == "overview":
        return _plot_overview(diagnosis, **options)
    if kind == "moments" and diagnosis.fit.moments is None:
        raise InputError('A likelihood has no moments. Use kind="slices".')
    table = (diagnosis.profiles if kind == "profiles" else diagnosis.slices)(**options)
    groups = list(table.groupby("parameter", sort=False))
    canvas, axes = panels(len(groups), height=3.2 if kind == "moments" else 2.7)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        x = np.asarray(rows["value"])
        if kind == "moments":
            _draw_moments(panel, diagnosis, x, rows.iloc[:, 4:].to_numpy())
        else:
            objective = np.asarray(rows["objective"])
            panel.plot(x, objective, marker=".", **MODEL)
            panel.set_ylabel("Least objective" if kind == "profiles" else "Objective")
            if kind == "profiles" and (short := ~np.asarray(rows["finished"], bool)).any():
                panel.plot(
                    x[short], objective[short], "x", color=REFERENCE["color"], label="Unfinished"
                )
                panel.legend(frameon=False, fontsize=8)
        estimate = diagnosis.fit.x[diagnosis.names.index(str(name))]
        panel.axvline(estimate, color=COLOURS["grey"], linestyle=":")
        panel.set_xlabel(str(name), parse_math=False)
    return canvas


def _draw_moments(
    axes: Axes,
    diagnosis: Diagnosis,
    x: Float[np.ndarray, " point"],
    moments: Float[np.ndarray, "point moment"],
) -> None:
    fit = diagnosis.fit
    typical = _typical_errors(diagnosis)
    changes = (moments - fit.moments) / np.where(typical > 0, typical, np.inf)
    for i in np.sort(np.argsort(-np.nansum(changes**2, axis=0))[:_MOST_CURVES]):
        axes.plot(x, changes[:, i], label=fit.targets.names[i])
    axes.set_ylabel("Weighted change" if fit.moment_covariance is None else "Change in errors")
    for text in axes.legend(frameon=False, fontsize=7).get_texts():
        text.set_parse_math(False)


def _typical_errors(diagnosis: Diagnosis) -> Float[np.ndarray, " moment"]:
    """Return the moments' standard errors, or else the errors that their weights imply."""
    fit = diagnosis.fit
    if fit.moment_covariance is not None:
        return np.sqrt(np.diag(fit.moment_covariance))
    weight = np.linalg.norm(fit._moment_parts()[0].loss.weight_root, axis=0)
    return 1 / np.where(weight > 0, weight, np.inf)


def _plot_overview(diagnosis: Diagnosis) -> Figure:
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
    names = list(diagnosis.fit.targets.names)
    response = (diagnosis.sensitivity.to_numpy() * _typical_errors(diagnosis)).T
    length = np.linalg.norm(response, axis=0)
    response = response / np.where(length > 0, length, 1.0)
    if len(names) > _MOST_MOMENTS:
        bases = np.array([split_name(name)[0] for name in names])
        pooled = list(dict.fromkeys(bases.tolist()))
        response = np.array([np.linalg.norm(response[bases == base], axis=0) for base in pooled])
        names = [f"{base} (size only)" for base in pooled]
    shown = np.sort(np.argsort(-np.nansum(response**2, axis=1))[:_MOST_MOMENTS])
    return [names[i] for i in shown], response[shown]
