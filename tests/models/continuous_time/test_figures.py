import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.cli import demo
from jaxmarriage.data.us import us_marriage


def test_the_figure_draws_the_solution():
    solution = jm.ContinuousTime(year=2000).solve()
    values, distribution = solution.plot().axes
    assert values.lines[0].get_ydata().min() == pytest.approx(float(solution.value_single))
    np.testing.assert_array_equal(distribution.lines[0].get_ydata(), solution.density)


def test_a_transition_draws_its_path():
    path = jm.continuous_time.Transition().solve()
    np.testing.assert_array_equal(path.plot().axes[0].lines[0].get_ydata(), path.married)


def test_targets_bring_their_durations():
    model = jm.ContinuousTime(durations=(2,))
    assert model.for_targets(us_marriage.moments()).durations == (1, 2, 5, 10, 15)
    with pytest.raises(jm.InputError, match="duration 'long'"):
        model.for_targets(["survival[duration=long]"])


def test_another_target_does_not_shorten_an_interval():
    names = ["interval_divorce[duration=5]", "interval_divorce[duration=10]"]
    model = jm.ContinuousTime()
    assert model.for_targets([*names, "survival[duration=15]"]).durations == (5, 10, 15)
    with pytest.raises(jm.InputError, match=r"duration=10\] would start at 7"):
        model.for_targets([*names, "survival[duration=7]"])
    stated = model.replace(durations=(7,))
    assert stated.for_targets([*names, "survival[duration=7]"]).durations == (5, 7, 10)


@pytest.mark.slow
def test_the_main_job_estimates_and_shows_its_misfit(tmp_path, capsys):
    demo.run_demo(tmp_path, progress=False, continuous_time=True)
    fit, page = jm.load(tmp_path / "fit.npz"), (tmp_path / "report.html").read_text("utf-8")
    assert fit.converged
    assert np.all(fit.standard_errors < 0.3 * fit.estimates)
    for change in np.vstack([np.diag(fit.standard_errors), -np.diag(fit.standard_errors)]):
        assert fit.problem.objective(fit.x + 0.1 * change) > fit.objective
    printed = capsys.readouterr().out
    for words in ("conditional on", "Separation counts", "1993", "reject the model"):
        assert words in page
        assert words in " ".join(printed.split())
    for heading in ("Fit", "Identification", "1950–2020", "Hazards by duration", "distribution"):
        assert f"{heading}</h2>" in page
