"""A digest of everything that a traced program depends on, where that can be known.

It can be known for this package's own code. A user's class or function may read anything, so
meeting one raises `Foreign`, as does any value of a kind that is not listed here.
"""

import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import sys
import types
from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

_PACKAGE = "jaxmarriage"
_LIBRARIES = (
    "blackjax", "equinox", "filelock", "jax", "jaxlib", "jaxtyping", "numpy", "optax",
    "pandas", "scipy", "tqdm",
)  # fmt: skip
_PLAIN = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes, range)
_SEQUENCES = (tuple, list)
_MAPPINGS = (dict, OrderedDict, types.MappingProxyType)
_IDLE = {
    "__annotations__", "__builtins__", "__cached__", "__doc__", "__file__", "__loader__",
    "__path__", "__slotnames__", "__spec__", "__warningregistry__", "keeper",
}  # fmt: skip
"""Members that differ between processes and bear on no program."""


class Foreign(Exception):
    """The call involves code or a value that the digest cannot vouch for."""


def fingerprint(*things: Any) -> str:
    """The digest of the things, of the package's code behind them, and of the surroundings."""
    reader = _Reader()
    return _digest((reader.value(things), reader.code_behind(), _installation(), _surroundings()))


def outline(thing: Any) -> str:
    """The digest of a thing alone, which tells whether a stored copy was rebuilt faithfully."""
    return _digest(_Reader().value(thing))


class _Reader:
    """Describes values as nested tuples of text, and notes which modules their code is in."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.known: dict[int, tuple[Any, Any]] = {}

    def value(self, x: Any) -> Any:
        """Describe an argument in full."""
        kind = type(x)
        if kind in _PLAIN or isinstance(x, np.dtype):
            return repr(x)
        if kind in _SEQUENCES:
            return kind.__name__, *map(self.value, x)
        if kind in _MAPPINGS:
            return kind.__name__, *map(self.value, x.items())
        if kind is np.ndarray or isinstance(x, np.generic):
            return _array(x)
        if isinstance(x, jax.tree_util.PyTreeDef):
            return "tree", self.value(x.node_data()), *map(self.value, x.children())
        if isinstance(x, type):
            return self._class(x)
        if kind is types.FunctionType and _is_own(x.__globals__.get("__name__")):
            return self._function(x, self.value)
        if kind.__name__ == "_Missing" and kind.__module__.startswith("equinox."):
            return "missing"
        if _is_own(kind.__module__) and isinstance(x, tuple):
            return self._class(kind), *map(self.value, x)
        if _is_own(kind.__module__) and dataclasses.is_dataclass(x):
            return self._class(kind), self.value(vars(x))
        raise Foreign(kind.__name__)

    def code_behind(self) -> Any:
        """Describe the noted modules, and those that they import, as they are now in memory.

        The files cannot show a function that a script has replaced, or an edit made since they
        were imported.
        """
        described: dict[str, Any] = {}
        while waiting := sorted(self.modules - set(described)):
            for name in waiting:
                module = sys.modules[name]
                # A package gains an attribute for each file that anyone imports from it.
                described[name] = [
                    (key, self._global(x))
                    for key, x in list(vars(module).items())
                    if key not in _IDLE
                    and not (hasattr(module, "__path__") and isinstance(x, types.ModuleType))
                ]
        return sorted(described.items())

    def _global(self, x: Any) -> Any:
        """Describe a member of a module or class. A library's objects count by name alone."""
        if type(x) in _PLAIN:
            return repr(x)
        if id(x) not in self.known:
            self.known[id(x)] = x, "itself"  # Holding `x` keeps its id from being reused.
            self.known[id(x)] = x, _digest(self._member(x))
        return self.known[id(x)][1]

    def _member(self, x: Any) -> Any:
        kind = type(x)
        if isinstance(x, np.ndarray | np.generic | np.dtype):
            return self.value(x)
        if isinstance(x, _SEQUENCES):
            return tuple(map(self._global, x))
        if isinstance(x, set | frozenset):
            return sorted(repr(self._global(item)) for item in x)
        if isinstance(x, _MAPPINGS):
            return self._members(x)
        if isinstance(x, types.ModuleType):
            return self._named(x.__name__, "")
        if isinstance(x, type):
            own = _is_own(x.__module__)
            inside = (self._members(vars(x)), self._global(x.__bases__)) if own else None
            return self._named(x.__module__, x.__qualname__), inside
        if kind is types.FunctionType:
            home = x.__globals__.get("__name__") or x.__module__
            if str(home).startswith("namedtuple_"):
                return home, self._global(x.__defaults__)
            if _is_own(home):
                return self._function(x, self._global)
            return self._named(home, x.__qualname__), self._global(vars(x).get("__wrapped__"))
        if isinstance(x, jax.Array):
            return _array(np.asarray(x))
        if _is_own(kind.__module__):
            return self._class(kind), self._members(getattr(x, "__dict__", {}))
        inside = [getattr(x, name, None) for name in _HOLDERS.get(kind, ("__wrapped__",))]
        name = getattr(x, "__name__", "")
        return self._named(kind.__module__, kind.__qualname__), name, self._global(inside)

    def _members(self, members: Mapping[Any, Any]) -> Any:
        items = [item for item in list(members.items()) if item[0] not in _IDLE]
        return tuple((self._global(key), self._global(x)) for key, x in items)

    def _function(self, function: Any, describe: Any) -> Any:
        held = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        name = self._named(function.__globals__.get("__name__") or function.__module__, "")
        return name, _code(function.__code__), describe(held), self._global(defaults)

    def _class(self, kind: type) -> Any:
        found: Any = sys.modules.get(kind.__module__)
        for name in kind.__qualname__.split("."):
            found = getattr(found, name, None)
        if found is not kind and kind is not types.NoneType:
            raise Foreign(kind.__qualname__)  # made by a call, or replaced by a reload
        return self._named(kind.__module__, kind.__qualname__)

    def _named(self, module: str | None, name: str) -> str:
        if module and _is_own(module):
            self.modules.add(module)
        elif not _is_versioned((module or "").partition(".")[0]):
            raise Foreign(f"{module}.{name}")
        return f"{module}.{name}"


_HOLDERS = {
    property: ("fget",),
    functools.cached_property: ("func",),
    functools.partial: ("func", "args", "keywords"),
    types.MethodType: ("__func__",),
    dataclasses.Field: ("default", "default_factory", "metadata"),
}
"""Library objects that hold our code or constants, and the attributes in which they do."""


def _is_versioned(package: str) -> bool:
    """Whether a version stands for a package's code. A user's `profile.py` is not Python's."""
    if package not in sys.stdlib_module_names or package == "unittest":
        return package in (_PACKAGE, *_LIBRARIES)
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or Path(file).is_relative_to(Path(types.__file__).parent)


def _is_own(module: str | None) -> bool:
    return (module or "").startswith(f"{_PACKAGE}.")


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _array(x: Any) -> Any:
    if x.dtype.hasobject:
        raise Foreign("an array of objects")
    return type(x).__name__, str(x.dtype), x.shape, hashlib.sha256(x.tobytes()).hexdigest()


def _code(x: Any) -> Any:
    if isinstance(x, types.CodeType):
        return _digest((x.co_qualname, x.co_code, x.co_names, [*map(_code, x.co_consts)]))
    return sorted(map(repr, x)) if isinstance(x, frozenset) else x


@functools.cache
def _installation() -> Any:
    """The package's files, which cover its data and late imports, and the libraries' versions."""
    root = Path(__file__).parent.parent
    files = sorted(path for pattern in ("*.py", "*.json") for path in root.rglob(pattern))
    source = [(path.name, hashlib.sha256(path.read_bytes()).hexdigest()) for path in files]
    versions = [
        found.version
        for name in _LIBRARIES
        for found in importlib.metadata.distributions(name=name)
    ]
    return _digest((source, versions, jax.__version__, sys.version))


def _surroundings() -> Any:
    """JAX's options as they stand in this thread, its flags, and the devices."""
    options = {name: x for name, x in jax.config.values.items() if "_cache" not in name}
    flags = {name: x for name, x in os.environ.items() if name.startswith(("XLA_", "EQX_"))}
    device = jax.local_devices()[0]
    hardware = device.platform, device.device_kind, device.client.platform_version
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return sorted(options.items()), sorted(flags.items()), hardware, limit, jax.device_count()
