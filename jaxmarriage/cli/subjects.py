"""From the MODEL argument to a model, or to the saved solution or fit that holds one."""

import argparse
import importlib
import inspect
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jaxmarriage as jm
from jaxmarriage.cli import settings
from jaxmarriage.cli.parser import MODELS
from jaxmarriage.core import InputError, Model, load, suggest
from jaxmarriage.data.cells.cells import header_key

_RESULTS = ("fit.npz", "solution.npz", "sweep.npz")


class Subject(NamedTuple):
    """What a command works on.

    Attributes:
        model: The model, with the preset and settings applied.
        result: The saved solution, sweep or fit, unless settings have changed its model.
        files: The files that it came from.
    """

    model: Model
    result: Any
    files: list[Path]


def resolve(options: argparse.Namespace) -> Subject:
    """Build or load what the options name."""
    name = options.model
    if name is None:
        raise InputError(f"Name a model: {', '.join(MODELS)}, or your own as module:Class.")
    built_in = {header_key(key): kind for key, (kind, _) in MODELS.items()}
    if header_key(name) in built_in and not {*"/\\:."}.intersection(name):
        return Subject(_build(getattr(jm, built_in[header_key(name)]), options), None, [])
    if Path(name).exists():
        return _load(Path(name), options)
    if ":" not in name:
        raise InputError(
            f"There is no model, file or folder named {name!r}. {suggest(name, MODELS)} "
            "Give your own model as module:Class."
        )
    found, files = _import(name)
    return Subject(_build(found, options), None, files)


def _import(name: str) -> tuple[Any, list[Path]]:
    """Import `module:name` from the current folder or the environment, or `file.py:name`."""
    place, _, attribute = name.rpartition(":")
    folder, module_name = Path.cwd(), place
    if place.endswith(".py"):
        if not Path(place).is_file():
            raise InputError(f"There is no file {place}. Check the path.")
        folder, module_name = Path(place).resolve().parent, Path(place).stem
    if not module_name or module_name.startswith("."):
        raise InputError(f"{name!r} names no module. Write module:Class or file.py:Class.")
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"There is no module {module_name!r} here or among the installed packages. "
            f"Give its file, as in path/to/file.py:{attribute}."
        ) from None
    file = getattr(module, "__file__", None)
    if place.endswith(".py") and Path(file or "").resolve() != Path(place).resolve():
        raise InputError(f"{place} has the name of another Python module. Rename the file.")
    if not hasattr(module, attribute):
        public = [known for known in vars(module) if not known.startswith("_")]
        raise InputError(f"{place} has nothing named {attribute!r}. {suggest(attribute, public)}")
    return getattr(module, attribute), [Path(file)] if file else []


def _build(found: Any, options: argparse.Namespace) -> Model:
    """Apply the preset and settings to a class, a model, or a function that returns one."""
    changes = options.set
    if isinstance(found, type) and issubclass(found, Model):
        if options.preset:
            return found.preset(options.preset, **changes)
        fields = {name: value for name, value in changes.items() if name.isidentifier()}
        for name, argument in inspect.signature(found.__init__).parameters.items():
            needed = argument.default is argument.empty and argument.kind is argument.KEYWORD_ONLY
            if needed and name not in fields:
                raise InputError(f"{found.__name__} needs {name}. Pass --set {name}=VALUE.")
        found, changes = found(**fields), {k: v for k, v in changes.items() if k not in fields}
    elif options.preset:
        raise InputError(f"--preset applies to a class of models, and {options.model} is not one.")
    model = found() if inspect.isfunction(found) else found
    if not isinstance(model, Model):
        raise InputError(f"{options.model} is not a model. Derive its class from jm.Model.")
    return model.replace(changes) if changes else model


def _load(path: Path, options: argparse.Namespace) -> Subject:
    if path.is_dir():
        saved = [path / name for name in _RESULTS if (path / name).is_file()]
        if not saved:
            raise InputError(f"{path} holds none of {', '.join(_RESULTS)}. Name a saved file.")
        path = saved[0]
    own = [_import(name) for name in settings.names(options.uses or [])]
    try:
        result = load(path, *(found for found, _ in own))
    except jm.StorageError as error:
        hint = " Here, pass --uses module:Name." if "jm.load(" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    model = _build(result if isinstance(result, Model) else getattr(result, "model", None), options)
    stale = options.set or isinstance(result, Model)
    return Subject(
        model, None if stale else result, [path, *(f for _, files in own for f in files)]
    )
