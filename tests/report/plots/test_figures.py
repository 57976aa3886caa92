import io
import itertools

import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.report.plots.panels import units_of
from tests.report.subjects import MARKUP, Hazards
from tests.toys import Couple, Market


def test_the_fit_plot_draws_the_models_moments_and_the_gaps(fit):
    series, gaps = fit.plot().axes
    np.testing.assert_allclose(series.lines[0].get_xydata().T, [[1, 5, 10], fit.moments[1:]])
    assert gaps.containers[0][0].get_width() == pytest.approx(fit.moment_frame()["z"].iloc[0])


def test_the_diagnosis_plot_has_a_unit_row_for_each_parameter(fit):
    cells = jm.diagnose(fit, exact=False).plot().axes[1].images[0].get_array()
    np.testing.assert_allclose(np.linalg.norm(cells, axis=1), [1, 1])
    assert np.all(cells[1, 1:] < 0)  # more survival means less divorce


@pytest.mark.parametrize("kind", ["slices", "profiles"])
def test_the_objective_is_least_at_the_estimate(fit, kind):
    panel = jm.diagnose(fit, exact=False).plot(kind=kind, names=["divorce_rate"], points=5).axes[0]
    x, rise = panel.lines[0].get_xydata().T
    assert x[rise.argmin()] == pytest.approx(fit.x[1])
    assert rise.min() == pytest.approx(0, abs=1e-6 * fit.objective)


def test_only_the_moments_that_a_parameter_moves_are_drawn(fit):
    diagnosis = jm.diagnose(fit, exact=False)
    first, second = diagnosis.plot(kind="moments").axes
    assert first.get_legend_handles_labels()[1] == [MARKUP]
    assert len(second.get_legend_handles_labels()[1]) == 4
    with pytest.raises(jm.InputError, match="slices"):
        diagnosis.plot(kind="slice")


def test_a_users_solution_and_sweep_are_drawn():
    survival, numbers = Hazards().solve().plot().axes
    np.testing.assert_allclose(survival.lines[0].get_ydata(), np.exp([-0.05, -0.25, -0.5]))
    assert numbers.patches[0].get_width() == pytest.approx(2 / 3)

    sweep = jm.sweep(Hazards(), marriage_rate=[0.3, 0.1], divorce_rate=[0.1, 0.2], grid=True)
    lines = {line.get_label(): line.get_xydata() for line in sweep.plot().axes[0].lines}
    np.testing.assert_allclose(lines["divorce_rate=0.2"], [[0.1, 1 / 3], [0.3, 0.6]])
    with pytest.raises(jm.InputError, match="survival"):
        sweep.plot(moments=["survivl"])


def test_axes_carry_the_models_units_as_plain_text(fit):
    for canvas in (fit.plot(), jm.Scenarios(Hazards(), divorce_rate=[0.1, 0.2]).solve().plot()):
        (panel,) = [axes for axes in canvas.axes if axes.get_title() == "survival"]
        assert panel.get_ylabel() == "Share of marriages"
        assert " ".join(panel.get_xlabel().split()) == f"duration ({MARKUP})"
    canvas.savefig(io.BytesIO(), dpi=20)  # which raises if the markup is read as mathematics


@pytest.mark.parametrize(
    "name", ["ContinuousTime", "LimitedCommitment", "SearchMatching", "DynamicMatching"]
)
def test_each_built_in_model_gives_its_units(name):
    assert units_of(getattr(jm, name).preset("small"))["married"].startswith("Share of")


def test_a_table_of_moments_has_a_colour_for_each_group():
    data = {"value": [[0.9, 0.8, 0.7], [0.6, 0.4, 0.2]]}
    found = jm.estimate(Couple(), jm.Targets(data), ["wife.patience", "husband.patience"])
    panel = found.plot().axes[0]
    men, women = (line for line in panel.lines if line.get_label() == "Model")
    np.testing.assert_allclose(women.get_ydata(), found.x[0] ** np.arange(1, 4))
    key = panel.get_legend()
    assert [text.get_text() for text in key.texts] == ["men", "women"]
    assert men.get_color() != women.get_color()
    assert [bars[0].get_ydata().tolist() for bars in panel.containers] == data["value"]


def test_the_grid_has_each_moment_against_each_parameter(fit):
    diagnosis = jm.diagnose(fit, exact=False)
    table = diagnosis.slices(points=3)
    axes = np.reshape(diagnosis.plot(kind="grid", table=table).axes, (4, 2))
    rate, survival = axes[3, 1].lines[0].get_xydata().T
    np.testing.assert_allclose(survival, np.exp(-10 * rate))
    assert np.ptp(axes[3, 0].lines[0].get_ydata()) == 0
    assert axes[3, 1].lines[1].get_ydata() == [0.7, 0.7]

    (panel,) = diagnosis.plot(
        kind="grid", table=table, names="divorce_rate", moments="survival"
    ).axes
    change = np.exp(-5 * rate) - np.exp(-5 * fit.x[1])
    np.testing.assert_allclose(panel.lines[1].get_ydata(), change, atol=1e-12)
    with pytest.raises(jm.InputError, match=r"what its profiles\(\) returned"):
        diagnosis.plot(kind="profiles", table=table)
    with pytest.raises(jm.InputError, match="points cannot apply"):
        diagnosis.plot(kind="slices", table=table, points=5)


def test_what_is_not_identified_does_not_look_precise():
    targets = jm.Targets({"singles": 0.25, "meetings": 0.06}, standard_errors=0.01)
    found = jm.estimate(Market(), targets, ["entry", "unused"])
    panel = found.plot(kind="estimates").axes[0]
    assert panel.containers[0][0].get_ydata().tolist() == [0]
    assert "not identified" in panel.child_axes[0].get_yticklabels()[1].get_text()

    diagnosis = jm.diagnose(found, exact=False)
    rows = diagnosis.plot().axes[1]
    assert [x.get_text() for x in rows.get_yticklabels()] == ["entry", "unused (not identified)"]
    assert rows.images[0].get_array()[:, -1].tolist() == [0, 1]
    table = diagnosis.slices(points=3)
    table.loc[3:, "objective"] += [1e-13, 0, 1e-13]  # rounding, which must not fill the panel
    assert np.ptp(diagnosis.plot(kind="slices", table=table).axes[1].get_ylim()) > 1e-6


def test_a_wrong_choice_or_a_failed_solve_is_refused(fit):
    with pytest.raises(jm.InputError, match="gaps"):
        fit.plot(kind="gap")
    with pytest.raises(jm.InputError, match="survival"):
        fit.plot(moments="survivl")
    with pytest.raises(jm.ConvergenceError):
        Market(entry=2.0).solve(throw=False).plot()


@pytest.mark.slow
def test_no_panel_runs_into_another_at_the_size_of_the_economys_estimate(wide_fit):
    diagnosis = jm.diagnose(wide_fit, exact=False)
    table = diagnosis.slices(points=3)
    figures = {23: wide_fit.plot(), 40: diagnosis.plot(kind="moments", table=table)}
    for count, canvas in (*figures.items(), (3, diagnosis.plot())):
        canvas.draw_without_rendering()
        boxes = [axes.get_tightbbox().padded(-1) for axes in canvas.axes]
        assert len(boxes) == count
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(canvas.bbox.contains(*corner) for box in boxes for corner in box.corners())
    thumbnails = diagnosis.plot(kind="grid", table=table).axes[0].collections[0]
    assert len(thumbnails.get_segments()) == 40 * 899
