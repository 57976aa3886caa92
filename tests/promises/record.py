"""Record what later versions must keep: `python -m tests.promises.record`.

It only adds. It writes the files that are missing, and refuses to record a broken interface.
`--afresh` forgets every earlier promise first, so it is only for a version that nobody has used.
"""

import argparse
import contextlib
import functools
import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np

import jaxmarriage as jm
from jaxmarriage.cli import main
from jaxmarriage.core.storage.archive import FORMAT_VERSION
from tests.promises import interface, own_family, own_model

INTERFACE = Path(__file__).parent / "interface.json"
STORED = Path(__file__).parent / "stored"
SEED, PEOPLE = 20, 60

_YEARS = (1968, 1975)
MODELS = {
    "continuous_time": lambda: jm.ContinuousTime.preset("small", year=2000),
    "discrete_time": lambda: jm.DiscreteTime.preset("small", year=2000),
    "limited_commitment": lambda: jm.LimitedCommitment(
        periods=4, power_nodes=7, love_nodes=11, asset_nodes=10, spending_nodes=12, asset_split=0.3
    ),
    "search_matching": lambda: jm.SearchMatching.preset("small"),
    "dynamic_matching": lambda: jm.DynamicMatching.preset("small", mode="clearing"),
    "state_economy": lambda: jm.StateEconomy.preset(
        "start",
        regions=("early", "never"),
        reform_year=[1970, np.inf],
        population=[2.0, 1.0],
        last_age=25,
        divorced_ages=(21, 25),
        working_ages=(21, 25),
        never_married_age=23,
        last_year=_YEARS[1],
        moment_years=_YEARS,
        event_years=_YEARS,
        asset_years=_YEARS,
        force_duration=6.0,
        single_terminal_divisor=0.6,
        asset_ceiling_slope=0.6,
        asset_nodes=6,
        cash_nodes=10,
        wage_nodes=2,
        meeting_nodes=3,
        match_nodes=3,
        tolerance=1e-12,
    ),
}
"""Used only to record. The tests take each model from its file, so new defaults cannot move it."""

FREE = ["quality_mean", "meeting_rate"]
COMMAND = ["estimate", f"{own_model.__file__}:Pool", "--targets", "targets.csv", "--free", "entry"]


def estimate(folder, **options):
    """The estimation whose checkpoint is stored."""
    model, targets = jm.load(folder / "continuous_time.npz"), jm.load(folder / "targets.npz")
    return jm.estimate(model, targets, FREE, **options)


def recipes(folder):
    """How to write each stored file, by name. Later ones may read earlier ones."""

    def saved(make):
        return lambda path: jm.save(make(), path)

    def stored(name):
        return jm.load(folder / f"{name}.npz", own_model.Pool)

    def own_fit(**options):
        return saved(lambda: jm.estimate(pool, own_targets, ["entry"], **options))

    pool, files = own_model.Pool(), {}
    own_targets = jm.Targets({"singles": 0.15, "meetings": 0.02}, standard_errors=0.01)
    values = {"married": 0.65, "prob_divorce": 0.023, "prob_marriage": 0.082}
    for name, make in MODELS.items():
        model = functools.partial(stored, name)
        files[f"{name}.npz"] = saved(make)
        files[f"{name}_solution.npz"] = saved(lambda model=model: model().solve())
        files[f"{name}_draws.npz"] = saved(lambda model=model: model().simulate(SEED, PEOPLE))
    return files | {
        "two_earners.npz": saved(lambda: jm.TwoEarners.preset("small", love_sd=3.0)),
        "career_economy.npz": saved(lambda: jm.CareerEconomy.preset("small", joint_filing=0.5)),
        "marriage_cohort.npz": saved(lambda: jm.MarriageCohort.preset("small", love_mean=0.2)),
        "reformed.npz": saved(lambda: stored("limited_commitment").reform(age=2, asset_split=0.6)),
        "family_solution.npz": saved(lambda: own_family.Workers().solve()),
        "cohorts_solution.npz": saved(lambda: own_family.economy().solve()),
        "transition.npz": saved(lambda: jm.continuous_time.Transition.preset("small")),
        "human_capital.npz": saved(lambda: jm.limited_commitment.HumanCapital.preset("small")),
        "steady_state.npz": saved(
            lambda: jm.state_economy.SteadyState(economy=stored("state_economy"))
        ),
        "scenarios.npz": saved(lambda: jm.Scenarios(pool, entry=[0.05, 0.1]).solve()),
        "simulated.npz": saved(
            lambda: jm.Simulated(stored("discrete_time"), own_model.share_married, SEED, PEOPLE)
        ),
        "sweep.npz": saved(lambda: jm.sweep(pool, entry=[0.05, 0.1, 0.3])),
        "targets.npz": saved(lambda: jm.Targets(values, standard_errors=[0.01, 0.002, 0.01])),
        "fit.npz": saved(lambda: estimate(folder)),
        "checkpoint": lambda path: estimate(folder, checkpoint=path, max_evaluations=8),
        "fit_first_stage.npz": own_fit(first_stage={"crowding": 0.1}),
        "fit_multistart.npz": own_fit(optimiser=jm.Multistart(starts=2, draws=4)),
        "fit_tempering.npz": own_fit(optimiser=jm.Tempering(steps=100, ladders=2)),
        "fit_likelihood.npz": saved(
            lambda: jm.estimate(pool, jm.Sample(np.arange(40) < 5), ["entry"])
        ),
        "diagnosis.npz": saved(lambda: jm.diagnose(stored("fit_first_stage"))),
        "targets.csv": lambda path: jm.write_csv(own_targets.to_frame(), path),
        "panel.csv": lambda path: jm.write_csv(stored("dynamic_matching_draws").to_frame(), path),
        "run": _interrupted_run,
    }


def _interrupted_run(path):
    """An output folder of the command line, without what it says of this machine."""
    with contextlib.chdir(path.parent):
        code = main([*COMMAND, "-o", path.name, "--no-cache", "--quiet", "--time-budget", "1e-9"])
    assert code == 5, code
    record = json.loads((path / "run.json").read_text())
    record |= {"directory": ".", "device": {}}
    text = json.dumps(record, indent=2).replace(f"{Path(own_model.__file__).parent}/", "")
    (path / "run.json").write_text(text + "\n")


def record():
    current = interface.snapshot()
    promised = json.loads(INTERFACE.read_text()) if INTERFACE.exists() else {}
    if broken := interface.breaks(promised, current):
        sys.exit("\n".join(["Nothing was recorded, because promises are broken:", *broken]))
    INTERFACE.write_text(json.dumps(current, indent=0, ensure_ascii=False) + "\n")
    print(f"{INTERFACE.name}: {len(current) - len(promised)} more names")

    folder = STORED / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, write in recipes(folder).items():
        if not (folder / name).exists():
            write(folder / name)
            print(f"wrote {name}", flush=True)
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--afresh", action="store_true", help="forget every earlier promise")
    if options.parse_args().afresh:
        INTERFACE.unlink(missing_ok=True)
        shutil.rmtree(STORED, ignore_errors=True)
    warnings.simplefilter("ignore", jm.ModelWarning)  # the models are tiny, and one run is cut off
    record()
