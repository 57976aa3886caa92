"""What each command does. Each checks its inputs before it claims an output folder."""

import argparse
import contextlib
import io
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

import jaxmarriage as jm
from jaxmarriage.cli import cache, fitting, output, record, settings, subjects
from jaxmarriage.cli.output import Job
from jaxmarriage.cli.parser import MODELS, Exit
from jaxmarriage.cli.subjects import Subject
from jaxmarriage.core import InputError
from jaxmarriage.core.devices.choice import find_mesh
from jaxmarriage.core.devices.platforms import hide_accelerators, start_devices
from jaxmarriage.core.model.display import align
from jaxmarriage.core.transforms.sharding import using
from jaxmarriage.parallel import cluster

_PRINTED_ROWS = 40


def run(
    options: argparse.Namespace,
    parsers: Mapping[str, argparse.ArgumentParser],
    arguments: list[str],
) -> Exit:
    """Run the command that the options name."""
    settings.complete(options, parsers)
    if options.command == "models":
        return models(options)
    mesh = _devices(options)
    kept_in = None if options.no_cache else options.cache or cache.default_folder()
    if options.command == "doctor":
        from jaxmarriage.cli.doctor import doctor

        assert mesh is not None
        with cache.compilation_cached(kept_in) as compilations:
            return doctor(options, mesh, compilations["folder"])
    options.progress = sys.stderr.isatty() and not options.quiet
    silence = (
        contextlib.redirect_stdout(io.StringIO()) if options.quiet else contextlib.nullcontext()
    )
    with silence, using(mesh), cache.compilation_cached(kept_in) as compilations:
        subject = subjects.resolve(options) if "model" in options else None
        job = _COMMANDS[options.command](subject, options)
        given = [
            getattr(options, name, None) for name in ("config", "targets", "covariance", "panel")
        ]
        inputs = [*filter(None, given), *(subject.files if subject else ())]
        used = jax.devices()[:1] if mesh is None else list(mesh.devices.flat)
        about = record.describe(arguments, options, subject and subject.model, inputs, used)
        about["compilation_cache"] = compilations
        with _folder(options, about, inputs) as folder:
            about["exit_code"] = code = job(folder)
        print(f"\nResults are in {folder}")
    return code


def _devices(options: argparse.Namespace) -> Mesh | None:
    """Join any cluster, create the CPU devices that `cpu:N` asks for, and choose among them."""
    kind, _, count = (options.devices or "").strip().lower().partition(":")
    if kind == "cpu":
        hide_accelerators()
    cluster.join_cluster()
    if kind == "cpu" and count.isdecimal() and not cluster.in_cluster():
        with contextlib.suppress(InputError):  # `find_mesh` says if there are too few.
            jm.use_cpu_devices(int(count))
    everywhere = cluster.in_cluster() or options.command == "doctor"
    text = options.devices or ("all" if everywhere else None)
    if text is None:
        return start_devices()
    return find_mesh(int(text) if text.isdecimal() else text)


@contextlib.contextmanager
def _folder(
    options: argparse.Namespace, about: dict[str, Any], inputs: list[Path]
) -> Iterator[Path]:
    """The output folder. In a cluster, all processes but the first write to a scratch one."""
    with contextlib.ExitStack() as stack:
        claim = output.claimed(options, about, inputs)
        name = cluster.from_leader(lambda: str(stack.enter_context(claim)))
        if cluster.is_follower():
            name = stack.enter_context(tempfile.TemporaryDirectory())
        yield Path(name)


def models(options: argparse.Namespace) -> Exit:
    """List the built-in models, or describe one."""
    if options.model is None:
        print(align([[name, f"jm.{kind}", about] for name, (kind, about) in MODELS.items()]))
        print("\n'jaxmarriage models NAME' lists a model's parameters and presets.")
        return Exit.DONE
    start_devices()
    model = subjects.resolve(options).model
    print(model)
    if presets := model.presets():
        print(
            "\n" + align([["preset", "purpose"], *([n, p.description] for n, p in presets.items())])
        )
    if free := model.default_free():
        print(f"\nEstimated unless --free says otherwise: {', '.join(free)}")
    return Exit.DONE


def _solve(subject: Subject, options: argparse.Namespace) -> Job:
    def job(folder: Path) -> Exit:
        solution = subject.model.solve()
        tables = {"moments": solution.to_frame()}
        for name in settings.names(options.arrays or []):
            tables[f"array_{name}"] = solution.to_frame(name)
        if options.simulate is not None:
            tables["panel"] = subject.model.simulate(options.seed, options.simulate).to_frame()
        solution.save(folder / "solution.npz")
        for name, table in tables.items():
            jm.write_csv(table, folder / f"{name}.csv")
        print(repr(solution).partition("\n")[0])
        _show(tables["moments"].reset_index())
        return Exit.DONE

    return job


def _sweep(subject: Subject, options: argparse.Namespace) -> Job:
    if not options.over:
        raise InputError("Say what to sweep, as in --over year=1950:2020:10.")
    values = {name: settings.points(name, value) for name, value in options.over.items()}
    sizes = {name: len(points) for name, points in values.items()}
    if not options.grid and len(set(sizes.values())) > 1:
        raise InputError(f"The lists have lengths {sizes}. Make them equal, or pass --grid.")

    def job(folder: Path) -> Exit:
        keep = options.keep and settings.names(options.keep)
        result = jm.sweep(subject.model, values, grid=bool(options.grid), keep=keep)
        result.save(folder / "sweep.npz")
        jm.write_csv(frame := result.to_frame(), folder / "sweep.csv")
        _show(frame)
        return Exit.DONE if np.all(result.converged) else Exit.NOT_CONVERGED

    return job


def _report(subject: Subject, options: argparse.Namespace) -> Job:
    def job(folder: Path) -> Exit:
        known = isinstance(subject.result, jm.Solution | jm.Fit)
        jm.write_report(subject.result if known else subject.model, folder / "report.html")
        return Exit.DONE

    return job


def _demo(subject: None, options: argparse.Namespace) -> Job:
    def job(folder: Path) -> Exit:
        from jaxmarriage.cli.demo import run_demo

        run_demo(folder, progress=options.progress, continuous_time=bool(options.continuous_time))
        return Exit.DONE

    return job


def _show(frame: Any) -> None:
    """Print as much of a table as suits a screen."""
    print(
        frame.to_string(
            index=False, max_rows=_PRINTED_ROWS, max_cols=8, float_format="{:.6g}".format
        )
    )


_COMMANDS: dict[str, Callable[[Any, argparse.Namespace], Job]] = {
    "solve": _solve,
    "sweep": _sweep,
    "estimate": fitting.estimate,
    "diagnose": fitting.diagnose,
    "report": _report,
    "demo": _demo,
}
