"""The work of the device tests, which need a process whose JAX has not started.

Run as `python -m tests.parallel.on_devices FILE CASE,... DEVICES...`.
"""

import json
import os
import signal
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxmarriage as jm
from jaxmarriage.core.transforms.sharding import device_count, sharded_map
from jaxmarriage.estimation.search.search import Search
from tests.cohorts.savers import Savers, surplus
from tests.toys import Market, singles

ENTRIES = np.linspace(0.1, 0.4, 7)
TRUTH = np.array([0.11, 0.2, 0.25, 0.3, 0.33])


class Regions(jm.Model):
    """One `Market` for each entry, spread over the devices."""

    entry: jax.Array = jm.parameter(ENTRIES, lower=0.01, upper=0.45)
    crowding: jax.Array = jm.parameter(0.5, lower=0.0)

    def solve(self, guess):
        def region(entry):
            return jm.fixed_point(lambda s: self.crowding * s**2 + entry, 0.0, tolerance=1e-12)

        found, status = sharded_map(region, self.entry)
        moments = {"singles": found, "total": found.sum()}
        return jm.Solution(status, moments, devices=jnp.array(device_count()))


def total(crowding, devices):
    return Regions(crowding=crowding).moments(devices=devices)["total"]


def solve(devices):
    solution = Regions().solve(devices=devices)
    slope = jax.jit(jax.grad(total), static_argnums=1)(0.5, devices)
    return {"singles": solution.moments()["singles"], "used": solution.devices, "slope": slope}


def sweep(devices):
    result = jm.sweep(Market(), entry=np.linspace(0.1, 0.4, 12), chunk_size=2, devices=devices)
    share = result["singles"].addressable_shards[0].data.size
    return {"swept": result["singles"], "share": share}


def derivatives(devices):
    def swept(crowding):
        return jm.sweep(Market(crowding=crowding), entry=ENTRIES, devices=devices)["singles"].sum()

    inner = jm.sweep(Regions(), crowding=[0.3, 0.5], devices=devices)["total"]
    return {
        "eager": jax.grad(total)(0.5, devices),
        "forward": jax.jacfwd(total)(0.5, devices),
        "second": jax.hessian(total)(0.5, devices),
        "batched": jax.vmap(total, (0, None))(jnp.array([0.3, 0.5]), devices),
        "swept": jax.grad(swept)(0.5),
        "nested": inner,
        "scenarios": jm.Scenarios(Market(), entry=ENTRIES).moments(devices=devices)["singles"],
    }


def task():
    targets = jm.Targets({"singles": singles(TRUTH, 0.5), "total": 1.5}, 0.01)
    return Regions(entry=np.full(5, 0.2)), targets, ["entry"]


def estimate(devices):
    fit = jm.estimate(*task(), optimiser=jm.Multistart(starts=2, draws=7), devices=devices)
    problem, options = fit.problem, {"devices": devices}
    diagnosis = jm.diagnose(fit, **options)
    wide = jm.Problem.unchecked(Regions(), {"total": 1.0}, ["entry"], None)
    return {
        "objective": fit.objective,
        "jacobian": problem.jacobian(TRUTH, **options) / 100,
        "reverse": wide.jacobian(ENTRIES, **options),
        "hessian": problem.hessian(TRUTH, memory_budget=1, **options) / 1e4,
        "rough x": fit.x,
        "rough slices": diagnosis.slices("entry[1]", points=6).objective,
        "rough delta": fit.predict(lambda m: m.moments(), **options).standard_error,
        "rough draws": fit.predict(lambda m: m.moments(), method="draws", draws=7, **options).upper,
    }


def chains(devices):
    optimiser = jm.Tempering(temperatures=(2, 20), steps=100, ladders=2)
    targets = jm.Targets({"singles": 0.3}, 0.01)
    fit = jm.estimate(Market(), targets, ["entry"], optimiser=optimiser, devices=devices)
    return {"draws": fit.chains.draws}


def built_in(devices):
    model = jm.ContinuousTime.preset("small", tolerance=1e-12)

    def married(rate):
        years = np.linspace(1950, 2020, 5)
        return jm.sweep(model.replace(meeting_rate=rate), year=years, devices=devices)[
            "married"
        ].sum()

    return dict(zip(("value", "slope"), jax.jit(jax.value_and_grad(married))(1.0), strict=True))


def _economy(devices, **changes):
    """All 51 states, with lives of five years on the smallest grids."""
    years = (1968, 1993)
    economy = jm.StateEconomy(
        last_age=24,
        last_year=years[1],
        college_age=22,
        never_married_age=23,
        asset_nodes=6,
        cash_nodes=8,
        wage_nodes=2,
        meeting_nodes=2,
        match_nodes=2,
        tolerance=1e-12,
        **dict.fromkeys(("divorced_ages", "working_ages"), (21, 24)),
        **dict.fromkeys(("moment_years", "event_years", "asset_years"), years),
        **changes,
    )

    def summary(economy):
        found = economy.moments(devices=devices)
        states = jnp.stack([found[f"{x}_by_state"] for x in ("married", "assets_singles")])
        return (states**2).mean() + found["event_divorced"].sum(), states

    (value, states), slopes = jax.jit(jax.value_and_grad(summary, has_aux=True))(economy)
    return {"value": value, "states": states, "slopes": ravel_pytree(slopes)[0]}


def states(devices):
    return _economy(devices, state_assets_median=np.geomspace(0.02, 0.2, 51))


def cohorts(devices):
    return _economy(devices)


def waves(devices):
    with jm.state_economy.scheduled("waves", lanes=32):
        return _economy(devices)


def _cohorts(**options):
    law = jm.Reform({"unilateral": 1.0}, year=[2010, 2030, None, 2010, 2020])
    paths, clearing = {"pension": np.full(6, 0.2)}, {"tax": surplus}
    return jm.Cohorts(
        Savers(asset_nodes=10),
        (2000, 2050),
        paths=paths,
        reforms={"law": law},
        clearing=clearing,
        **options,
    )


def family(devices):
    economy = _cohorts(regions=tuple("abcde"))

    def summary(wage):
        found = economy.replace(wage=wage).moments(devices=devices)
        return found["tax"].sum() + found["event_married"][0], found["married_by_region"]

    (value, regions), slope = jax.jit(jax.value_and_grad(summary, has_aux=True))(0.7)
    return {"value": value, "regions": regions, "slope": slope}


def guess(devices):
    economy = _cohorts(regions={x: {"meeting": 0.3 + i / 10} for i, x in enumerate("abcde")})
    cold = economy.solve(devices=devices, throw=False)
    warm = economy.solve(cold.guess, devices=devices, throw=False)
    held = warm.guess.warm.pools.addressable_shards[0].data.shape[0]
    return {"tax": warm["tax"], "steps": warm.steps, "share": held}


def checkpointed(devices):
    """The second process dies as `FATE` says, or alone runs out of time."""
    fate, differentiate = os.environ.get("FATE"), Search.differentiate

    def doomed(search, x):
        if search.evaluations > 6 and fate == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if search.evaluations > 6 and fate == "error":
            raise RuntimeError("Only this process fails.")
        if fate == "late":
            search.deadline = 0.0
        return differentiate(search, x)

    if jax.process_index() == 1:
        Search.differentiate = doomed
    # The second process must never need the folder, since it may be on another machine.
    folder = Path(sys.argv[1]).with_name(f"checkpoint{jax.process_index()}")
    fit = jm.estimate(*task(), checkpoint=folder, time_budget=1e6, devices=devices)
    print("estimated")
    return {"x": fit.x, "evaluations": fit.evaluations, "late": fit.out_of_time}


def listening(devices):
    """The addresses of this process's listening sockets, as Linux writes them."""
    own = {os.path.realpath(link).rpartition(":")[2] for link in Path("/proc/self/fd").glob("*")}
    tables = [path.read_text().splitlines()[1:] for path in Path("/proc/self/net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table]
    return {"at": [r[1].partition(":")[0] for r in rows if r[3] == "0A" and f"[{r[9]}]" in own]}


def unlike(devices):
    return jm.sweep(Market(), entry=ENTRIES + jax.process_index() / 99, devices=devices).moments()


if __name__ == "__main__":
    path, cases, *choices = sys.argv[1:]
    jm.join_cluster()
    if "all" not in choices:
        jm.use_cpu_devices(4)
    results = {
        case: {
            choice: {
                name: np.asarray(value).tolist()
                for name, value in globals()[case](
                    int(choice) if choice.isdecimal() else choice
                ).items()
            }
            for choice in choices
        }
        for case in cases.split(",")
    }
    if jax.process_index() == 0:
        Path(path).write_text(json.dumps(results))
