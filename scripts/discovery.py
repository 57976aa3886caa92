"""Import a folder of plug-ins, so that one broken module spares the rest; or an example."""

import functools
import importlib
import importlib.util
import pkgutil
import sys
from pathlib import Path
from types import ModuleType


def discover(package: str, needs: tuple[str, ...]) -> tuple[dict[str, ModuleType], dict[str, str]]:
    """Import the modules of `package` whose names do not start with an underscore.

    Args:
        package: Name of an importable package.
        needs: Attributes that each module must define.

    Returns:
        The working modules by name, and for each of the others what went wrong.
    """
    modules, broken = {}, {}
    for entry in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if entry.name.startswith("_"):
            continue
        try:
            module = importlib.import_module(f"{package}.{entry.name}")
            for attribute in needs:
                getattr(module, attribute)
        except Exception as error:
            broken[entry.name] = describe(error)
        else:
            modules[entry.name] = module
    return modules, broken


def describe(error: BaseException) -> str:
    """An exception's type and message."""
    return f"{type(error).__name__}: {error}"


@functools.cache
def example(name: str) -> ModuleType:
    """One of the scripts in `examples`, as a module."""
    file = Path(__file__).resolve().parents[1] / "examples" / f"{name}.py"
    if str(file.parent) not in sys.path:  # One example may import another.
        sys.path.append(str(file.parent))
    spec = importlib.util.spec_from_file_location(f"examples.{name}", file)
    if spec is None or spec.loader is None:
        raise ImportError(f"{file} cannot be imported.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
