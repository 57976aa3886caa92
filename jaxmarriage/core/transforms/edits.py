"""Noticing that a user's code has changed since it was traced, as it does in a notebook.

JAX knows a function by its identity, so it would miss a helper or a constant that was redefined.
Here each function of a user's is remembered with what it reads: globals, closed-over variables,
defaults, and attributes of its class and of modules. A change gives it a new edition, which becomes
part of the key of every trace. Installed libraries are taken not to change.
"""

import contextlib
import contextvars
import dis
import functools
import inspect
import itertools
import sys
import sysconfig
import weakref
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

_EDITION = jax.make_user_context(0)
_INSIDE = contextvars.ContextVar("inside", default=False)
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_MOST_ITEMS, _MOST_LEVELS, _MOST_CELLS = 1001, 6, 2**17
"""Larger containers and arrays are compared only in part."""

_numbers = itertools.count(1)


@dataclass
class _Memory:
    """What a function or class read when it was last seen, and the names that tracing changes."""

    number: int
    reads: dict[str, Any] | None = None
    scratch: set[str] = field(default_factory=set)
    edition: int = 0


_MEMORIES: weakref.WeakKeyDictionary[Any, _Memory] = weakref.WeakKeyDictionary()
_traces = [0]


@functools.lru_cache(maxsize=1024)
def _is_own_module(name: str | None) -> bool:
    if name is None or name.partition(".")[0] in {"jaxmarriage", *sys.stdlib_module_names} - {
        "__main__"
    }:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (file.startswith(_LIBRARIES) or "-packages" in file)


def is_own(thing: Any) -> bool:
    """Whether a function, class or other object was defined by the user, and not by a library."""
    if isinstance(thing, functools.partial):
        return True
    return _is_own_module(getattr(thing, "__module__", None))


def note_trace() -> None:
    """Say that a program is being traced, which may itself change what functions read."""
    _traces[0] += 1


@contextlib.contextmanager
def current(roots: Sequence[Any]) -> Iterator[None]:
    """Trace and run the block under the present edition of some classes and functions."""
    # Inside another such block, any change is the work of tracing.
    edition, traces = _survey(roots, edited=not _INSIDE.get()), _traces[0]
    token = _INSIDE.set(True)
    try:
        with _EDITION(max(edition, _EDITION.value)):
            yield
    finally:
        _INSIDE.reset(token)
        if traces != _traces[0]:
            _survey(roots, edited=False)


def _survey(roots: Iterable[Any], edited: bool) -> int:
    """Compare all the code that the roots reach with its memory; return the latest edition."""
    waiting: list[Any] = []
    seen: dict[Any, _Memory] = {}
    for root in roots:
        _summary(root, waiting)
    while waiting:
        if (code := waiting.pop()) in seen:
            continue
        memory = seen[code] = _MEMORIES[code]
        reads = {name: _summary(value, waiting) for name, value in _reads(code)}
        if memory.reads is not None and reads != memory.reads:
            changed = {name for name in reads if reads[name] != memory.reads.get(name, reads)}
            if not edited:
                memory.scratch |= changed & memory.reads.keys()  # Such as a count of calls.
            elif changed - memory.scratch:
                memory.edition = next(_numbers)
        memory.reads = reads
    return max((memory.edition for memory in seen.values()), default=0)


def _reads(code: type | FunctionType) -> Iterator[tuple[str, Any]]:
    if isinstance(code, type):
        yield "__bases__", code.__bases__
        yield from (
            (n, x) for n, x in vars(code).items() if n[:2] != "__" or isinstance(x, FunctionType)
        )
        return
    yield "__code__", code.__code__
    yield "__defaults__", (code.__defaults__, code.__kwdefaults__)
    loaded, attributes = _names(code.__code__)
    found = {name: code.__globals__[name] for name in loaded if name in code.__globals__}
    for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not yet assigned.
            found[name] = cell.cell_contents
    for name, value in found.items():
        if isinstance(value, dict):  # By entry, since tracing may add some and a user edit others.
            entries = itertools.islice(value.items(), _MOST_ITEMS)
            yield from ((f"{name}[{key!r}]", x) for key, x in entries)
        yield name, len(value) if isinstance(value, dict) else value
        if isinstance(value, ModuleType) and _is_own_module(value.__name__):
            yield from ((f"{name}.{a}", vars(value)[a]) for a in attributes if a in vars(value))


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType) -> tuple[set[str], set[str]]:
    """The globals that a function and those inside it load, and all the names that they use."""
    loaded = {x.argval for x in dis.get_instructions(code) if x.opname == "LOAD_GLOBAL"}
    inner = [_names(x) for x in code.co_consts if isinstance(x, CodeType)]
    return loaded.union(*(x[0] for x in inner)), set(code.co_names).union(*(x[1] for x in inner))


def _summary(x: Any, waiting: list[Any], level: int = 0) -> Any:
    """Something that is equal while a value is unchanged. Code that it holds joins `waiting`."""
    if x is None or isinstance(x, str | bytes | CodeType):
        return x
    if isinstance(x, int | float | complex | range | np.generic):
        return repr(x)
    if isinstance(x, type | FunctionType) and _is_own_module(_home(x)):
        waiting.append(x)
        return (_MEMORIES.get(x) or _MEMORIES.setdefault(x, _Memory(next(_numbers)))).number
    if isinstance(x, np.ndarray):
        cells = x.flat[:: 1 + x.size // _MOST_CELLS]
        return x.shape, zlib.crc32(cells.tobytes()), id(x) * (x.size > _MOST_CELLS)
    if level < _MOST_LEVELS and (parts := _parts(x)) is not None:
        first = itertools.islice(parts, _MOST_ITEMS)
        return [_summary(part, waiting, level + 1) for part in first]
    try:
        return _Same(weakref.ref(x))
    except TypeError:
        return id(x)


def _home(code: type | FunctionType) -> str | None:
    # A wrapper claims the module of what it wraps, but keeps its own globals.
    return (
        code.__module__ if isinstance(code, type) else code.__globals__.get("__name__", "__main__")
    )


def _parts(x: Any) -> Iterable[Any] | None:
    """What a container, a wrapper or a user's own object holds."""
    if isinstance(x, type | ModuleType | jax.Array):
        return None
    if isinstance(x, tuple | list | set | frozenset):
        return itertools.chain([len(x)], x)
    if isinstance(x, dict):
        return itertools.chain([len(x)], x.items())
    if isinstance(x, functools.partial):
        return x.func, x.args, x.keywords
    if isinstance(x, property | functools.cached_property):
        return [x.fget if isinstance(x, property) else x.func]
    if isinstance(x, classmethod):
        return [x.__func__]
    if isinstance(x, MethodType):
        return x.__func__, x.__self__
    if type(x).__module__.startswith("pandas"):
        return _pandas_parts(x)
    if callable(wrapped := getattr(x, "__wrapped__", None) if callable(x) else None):
        return [wrapped]
    if (
        isinstance(x, SimpleNamespace)
        or is_own(type(x))
        or hasattr(type(x), "__dataclass_fields__")
    ):
        slots = (
            name for kind in inspect.getmro(type(x)) for name in vars(kind).get("__slots__", ())
        )
        held = (getattr(x, name, None) for name in slots if name[:2] != "__")
        return [type(x), *getattr(x, "__dict__", {}).values(), *held]
    return None


def _pandas_parts(x: Any) -> list[Any]:
    import pandas as pd

    if not isinstance(x, pd.Series | pd.DataFrame | pd.Index):
        return [repr(x)]
    names = list(getattr(x, "columns", ()))
    try:
        rows = x.take(np.arange(0, len(x), 1 + x.size // _MOST_CELLS))
        cells = np.asarray(pd.util.hash_pandas_object(rows))  # pyright: ignore[reportAttributeAccessIssue]
    except TypeError:  # Some cells hold lists.
        cells = None
    return [x.shape, names, cells, id(x) * (cells is None or x.size > _MOST_CELLS)]


@dataclass(eq=False)
class _Same:
    """Equal while it refers to the very same object, which it does not keep alive."""

    reference: weakref.ref

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.reference() is other.reference()
