"""Files that an earlier version wrote open whole, and mean what they meant."""

import contextlib
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.cli import main
from jaxmarriage.core.storage.archive import FORMAT_VERSION
from tests.promises import own_family, own_model, record

FOLDERS = sorted(record.STORED.iterdir())
pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning"),
    pytest.mark.filterwarnings("error:.*was saved before"),
]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


def load(path):
    return jm.load(path, own_model.Pool, own_model.share_married, own_family.economy())


def assert_holds(thing, stored, archive):
    """Compare an opened object with its file, which is read here without the library."""
    if not isinstance(stored, dict):
        assert thing == stored
    elif "array" in stored:
        array = np.load(archive.open(f"{stored['array']}.npy"))
        np.testing.assert_array_equal(thing, array, strict=True)
    elif "class" in stored:
        assert type(thing).__name__ == stored["class"]["name"]
        for name, value in stored["fields"].items():
            assert_holds(getattr(thing, name), value, archive)
    elif "function" in stored:
        assert thing.__name__ == stored["function"]["name"]
    elif "float" in stored:
        assert str(thing) == stored["float"]
    else:
        ((kind, items),) = stored.items()
        if kind in ("dict", "ordered"):
            thing, items = thing.items(), [{"tuple": pair} for pair in items]
        for member, item in zip(thing, items, strict=True):
            assert_holds(member, item, archive)


def test_the_current_format_has_every_example():
    folder = record.STORED / f"format_{FORMAT_VERSION}"
    assert [name for name in record.recipes(folder) if not (folder / name).exists()] == []


@pytest.mark.parametrize(
    "path", sorted(record.STORED.rglob("*.npz")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_file_opens_whole(path):
    thing = load(path)
    with zipfile.ZipFile(path) as archive:
        assert_holds(thing, json.loads(archive.read("description.json"))["content"], archive)
    assert repr(thing)
    if hasattr(thing, "to_frame"):
        assert len(thing.to_frame())
    if hasattr(thing, "plot") and not path.stem.startswith("fit_"):
        assert thing.plot().axes


@pytest.mark.parametrize("name", record.MODELS)
def test_a_stored_model_solves_as_it_did(folder, name):
    then, now = load(folder / f"{name}_solution.npz"), load(folder / f"{name}.npz").solve()
    assert set(then.arrays) | set(then.diagnostics) <= set(now.arrays) | set(now.diagnostics)
    for moment, value in then.moments().items():
        np.testing.assert_allclose(now[moment], value, rtol=1e-6, atol=1e-8, err_msg=moment)


@pytest.mark.parametrize("name", record.MODELS)
def test_a_seed_gives_the_lives_that_it_gave(folder, name):
    then = load(folder / f"{name}_draws.npz").to_frame()
    now = load(folder / f"{name}.npz").simulate(record.SEED, record.PEOPLE).to_frame()
    exact = then.select_dtypes(exclude="float").columns
    pd.testing.assert_frame_equal(now[exact], then[exact], check_exact=True)
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["family", "cohorts"])
def test_a_stored_family_solves_as_it_did(folder, name):
    then = load(folder / f"{name}_solution.npz")
    now = then.model.solve(then.guess)
    for moment, value in then.moments().items():
        np.testing.assert_allclose(now[moment], value, rtol=1e-6, atol=1e-8, err_msg=moment)


def test_a_stored_fit_still_answers_questions(folder):
    fit = load(folder / "fit_first_stage.npz")
    entry, singles = fit.predict(
        lambda m: {"entry": m.entry, "singles": m.solve().singles}
    ).estimate
    assert entry == fit.estimates["entry"]
    assert singles == pytest.approx(1 - np.sqrt(1 - 2 * entry))
    assert load(folder / "fit_likelihood.npz").estimates["entry"] == pytest.approx(5 / 40, 1e-4)
    assert len(load(folder / "fit_multistart.npz").starts) == 2
    assert np.isfinite(load(folder / "fit_tempering.npz").chains.r_hat).all()


def test_a_checkpoint_resumes_to_the_answer_of_the_whole_run(folder, tmp_path):
    checkpoint = shutil.copytree(folder / "checkpoint", tmp_path / "checkpoint")
    before = {step: step.stat().st_mtime_ns for step in checkpoint.glob("*.step")}
    fit, whole = record.estimate(folder, checkpoint=checkpoint), load(folder / "fit.npz")
    assert fit.converged
    assert len(before) < fit.evaluations == len(list(checkpoint.glob("*.step")))
    assert before == {step: step.stat().st_mtime_ns for step in before}
    pd.testing.assert_frame_equal(fit.to_frame(), whole.to_frame(), rtol=1e-5)


def test_an_output_folder_resumes(folder, tmp_path):
    shutil.copytree(folder / "run", tmp_path / "run")
    shutil.copy(folder / "targets.csv", tmp_path)
    with contextlib.chdir(tmp_path):
        assert main([*record.COMMAND, "-o", "run", "--no-cache", "--resume"]) == 0
    # The first stage changes the errors, but not the estimate.
    expected = load(folder / "fit_first_stage.npz").x
    np.testing.assert_allclose(load(tmp_path / "run" / "fit.npz").x, expected, rtol=1e-6)


def test_written_tables_read_back(folder):
    targets = jm.Targets.read(folder / "targets.csv").to_frame()
    pd.testing.assert_frame_equal(targets, load(folder / "fit_first_stage.npz").targets.to_frame())

    model, lives = (load(folder / f"dynamic_matching{end}.npz") for end in ("", "_draws"))
    read, made = (jm.read_person_panel(x, model) for x in (folder / "panel.csv", lives.to_frame()))
    pd.testing.assert_frame_equal(read.to_frame(), made.to_frame())
