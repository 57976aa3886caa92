"""A diagnosis: how sharply the objective bends, and what moves each estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.estimation.results.curvature import WEAK_RATIO
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.plots import slices
from jaxmarriage.report.style import COLOURS, DIVERGING, MODEL, REFERENCE, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Diagnosis

_MOST_MOMENTS, _MOST_DIRECTIONS = 30, 8
_FLOOR = 1e-16
_SOUND = ("pinned down", "identified")


def plot_diagnosis(diagnosis: Diagnosis, kind: str = "overview", **options: Any) -> Figure:
    """Draw a diagnosis.

    Args:
        diagnosis: Of a fit by moments or by likelihood, or of a model.
        kind: "overview" shows curvature, weak directions and sensitivities. Three kinds have a
            panel for each parameter: "slices" shows the objective with the rest held, "profiles"
            the objective with the rest re-estimated, and "moments" those that respond most.
            "grid" shows each moment against each parameter.
        **options: `names`, `points` and `width`, for `Diagnosis.slices` or `Diagnosis.profiles`;
            or `table`, their result, so that nothing is solved again. The last two kinds also
            take `moments`, by their names with or without brackets.
    """
    kinds = {
        "overview": _plot_overview,
        "slices": slices.plot_slices,
        "profiles": slices.plot_profiles,
        "moments": slices.plot_responses,
        "grid": slices.plot_grid,
    }
    if kind not in kinds:
        raise InputError(f"kind = {kind!r} is unknown. {suggest(kind, kinds)}")
    if kind in ("moments", "grid") and diagnosis.fit.moments is None:
        raise InputError('A likelihood has no moments. Use kind="slices".')
    return kinds[kind](diagnosis, **options)


def _plot_overview(diagnosis: Diagnosis) -> Figure:
    """Draw the eigenvalues over a row for each parameter: its weak directions, and what moves it.

    A likelihood has no moments, so it shows the scale-free Hessian in their place.
    """
    count, weak = len(diagnosis.names), diagnosis.weak_directions()[:_MOST_DIRECTIONS]
    if diagnosis.fit.moments is None:
        columns, cells = list(diagnosis.names), diagnosis.hessian(scale_free=True).to_numpy()
        title, scale = "Scale-free Hessian", "Entry; the diagonal is one"
    else:
        columns, cells, scale = _influence(diagnosis)
        title = "What moves each estimate"
    longest = min(max(map(len, columns)), 48)
    heights = (1.5, max(1.2, 0.19 * count))
    width = float(np.clip(5.5 + 0.2 * (len(columns) + len(weak)), 7.5, 11.5))
    canvas, axes = figure(
        2, panel_size=(width, (sum(heights) + 1.6 + 0.05 * longest) / 2), height_ratios=heights
    )
    _draw_eigenvalues(axes[0], diagnosis)

    loadings = [
        [direction.loadings.get(name, 0.0) for direction in weak] for name in diagnosis.names
    ]
    gap = np.full((count, min(len(weak), 1)), np.nan)
    image = axes[1].imshow(
        np.hstack([cells, gap, np.reshape(loadings, (count, len(weak)))]),
        cmap=DIVERGING,
        vmin=-1,
        vmax=1,
        aspect="auto",
    )
    directions = [f"{'Flat' if d.flat else 'Weak'} direction {i}" for i, d in enumerate(weak, 1)]
    layout.label_columns(axes[1], [*columns, *[""] * bool(weak), *directions])
    if weak:
        axes[1].axvline(len(columns), color=COLOURS["black"], linewidth=0.8)
        title += ", beside the weak directions"
    layout.label_rows(axes[1], diagnosis.names)
    _mark_verdicts(axes[1], diagnosis)
    layout.label(axes[1], title)
    axes[1].grid(visible=False)
    bar = canvas.colorbar(image, ax=list(axes), shrink=min(1.0, 4 / sum(heights)), aspect=30)
    bar.set_label(scale, fontsize=8)
    bar.ax.tick_params(labelsize=8)
    return canvas


def _mark_verdicts(axes: Axes, diagnosis: Diagnosis) -> None:
    """Write the verdict after each parameter that is not pinned down."""
    verdicts = diagnosis.to_frame()["verdict"].tolist()
    names = [text.get_text() for text in axes.get_yticklabels()]
    pairs = list(zip(names, verdicts, strict=True))
    texts = axes.set_yticklabels(
        [name if verdict in _SOUND else f"{name} ({verdict})" for name, verdict in pairs],
        parse_math=False,
    )
    for text, verdict in zip(texts, verdicts, strict=True):
        if verdict not in _SOUND:
            text.set_color(COLOURS["vermilion"])


def _draw_eigenvalues(axes: Axes, diagnosis: Diagnosis) -> None:
    values = np.asarray(diagnosis.eigenvalues["gauss_newton_scale_free"])
    shares = np.maximum(values / max(values.max(), _FLOOR), _FLOOR)
    colours = np.where(shares < WEAK_RATIO, COLOURS["vermilion"], MODEL["color"])
    axes.scatter(np.arange(1, len(shares) + 1), shares, 20, colours, zorder=3)
    axes.axhline(WEAK_RATIO, **REFERENCE)
    place: dict[str, Any] = {
        "xycoords": axes.get_yaxis_transform(),
        "textcoords": "offset points",
        "ha": "right",
    }
    axes.annotate("Weak below this", (1, WEAK_RATIO), (0, 3), fontsize=8, **place)
    axes.set(yscale="log", xlim=(0.5, len(shares) + 0.5))
    axes.margins(y=0.12)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    layout.label(
        axes, "Curvature of the objective", "Direction, from the weakest", "Share of the largest"
    )


def _influence(
    diagnosis: Diagnosis,
) -> tuple[list[str], Float[np.ndarray, "parameter moment"], str]:
    """Return each estimate's response to a typical error in each moment, scaled to length one.

    Many cells are pooled by moment, which loses the sign. The last result says which was done.
    """
    names, scale = list(diagnosis.fit.targets.names), "Response; each row has length one"
    response = diagnosis.sensitivity.to_numpy() * slices.typical_errors(diagnosis)
    length = np.linalg.norm(response, axis=1, keepdims=True)
    response = response / np.where(length > 0, length, 1.0)
    groups = layout.cells_by_moment(names)
    if len(names) > _MOST_MOMENTS and len(groups) > 1:
        names, scale = list(groups), "Size of the response, pooled over a moment's cells"
        response = np.column_stack(
            [np.linalg.norm(response[:, i], axis=1) for i in groups.values()]
        )
    shown = np.sort(np.argsort(-np.nansum(response**2, axis=0))[:_MOST_MOMENTS])
    if len(shown) < len(names):
        scale += f"\n(the {len(shown)} of {len(names)} moments that matter most)"
    return [names[i] for i in shown], response[:, shown], scale
