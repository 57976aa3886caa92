"""Finding what the upper rooms define, by name and only when it is asked for.

A room registers a class for saving by defining it, and a model's figure by having a module of
the model's folder name under `report/plots`. Nothing is imported until it is needed.
"""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable
from typing import Any

_PACKAGE = "jaxmarriage"


def room(thing: Any) -> str | None:
    """The room that defines a class or function, such as `models.state_economy`; else None."""
    package, *path = (getattr(thing, "__module__", None) or "").split(".")
    if package != _PACKAGE or not path:
        return None
    return ".".join(path[: 2 if path[0] == "models" else 1])


def find(room_name: str, name: str) -> Any:
    """The class or function of that name in a room, whichever file holds it; else None."""
    parts = room_name.split(".")
    if not all(part.isidentifier() and not part.startswith("_") for part in parts):
        return None
    try:
        package = importlib.import_module(f"{_PACKAGE}.{room_name}")
    except ModuleNotFoundError:
        return None
    files = pkgutil.walk_packages(getattr(package, "__path__", []), f"{package.__name__}.")
    for module in (package.__name__, *(file.name for file in files)):
        found = vars(importlib.import_module(module)).get(name)
        if room(found) == room_name:
            return found
    return None


def plotter(subject: type | str, function: str) -> Callable[..., Any]:
    """The plotting function for a model's class, or in the named module of `report/plots`."""
    if isinstance(subject, str):
        candidates = [subject]
    else:
        rooms = [room(owner) or "" for owner in subject.__mro__]
        candidates = [r.removeprefix("models.") for r in rooms if r.startswith("models.")]
    modules = [f"{_PACKAGE}.report.plots.{name}" for name in (*candidates, "moments")]
    module = next(name for name in modules if importlib.util.find_spec(name))
    return getattr(importlib.import_module(module), function)


def submodules(package: str) -> Callable[[str], Any]:
    """A package's `__getattr__`, by which a dotted path works without an import of its own."""

    def load(name: str) -> Any:
        if not (name.isidentifier() and importlib.util.find_spec(f"{package}.{name}")):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return load
