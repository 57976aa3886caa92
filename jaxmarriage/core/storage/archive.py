"""Saving and loading: a zip of NumPy arrays and one JSON description, never a pickle."""

import dataclasses
import hashlib
import json
import math
import warnings
import zipfile
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarriage.core import registry
from jaxmarriage.core.errors import ModelWarning, StorageError
from jaxmarriage.core.model.part import Part, settle
from jaxmarriage.core.precision import require_float64
from jaxmarriage.core.storage import aliases
from jaxmarriage.core.storage.atomic import atomic_write
from jaxmarriage.core.transforms.tracing import is_traced

FORMAT_VERSION = 1
_DESCRIPTION = "description.json"


def save(thing: Any, path: str | PathLike[str]) -> None:
    """Write a model, solution, fit or any tree of arrays to `path`, atomically."""
    writer = _Writer()
    description = writer.write(thing, "the object")
    document = {"format": "jaxmarriage", "version": FORMAT_VERSION, "content": description}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DESCRIPTION, json.dumps(document, indent=1))
        for number, array in enumerate(writer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | PathLike[str], *own: Any) -> Any:
    """Open what `save` wrote. Nothing in the file is run.

    Args:
        path: The file.
        *own: Your own classes and functions that the file names, or a model that holds them.
    """
    require_float64()
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DESCRIPTION))
            if document["format"] != "jaxmarriage":
                raise ValueError("another format")
            if document["version"] > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {document['version']}, and this release reads up "
                    f"to {FORMAT_VERSION}. Upgrade jaxmarriage."
                )
            return _Reader(archive, str(path), own).read(document["content"])
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise StorageError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        NotImplementedError,
    ) as error:
        raise StorageError(
            f"{path} is damaged, or was not written by jaxmarriage "
            f"({error}). Restore it from a copy."
        ) from error


def describe(thing: Any) -> tuple[Any, list[np.ndarray]]:
    """Split an object into a JSON description and the arrays that it refers to by number.

    A field that is at its `formerly` value is left out. So a class can gain one, and a digest of
    the description, which is how a checkpoint knows its problem, stays what it was.
    """
    writer = _Writer(brief=True)
    return writer.write(thing, "the object"), writer.arrays


def digests(thing: Any) -> list[str]:
    """The digest by which a checkpoint knows an object, and then those that it once had."""
    description, arrays = describe(thing)
    content = b"".join(f"{x.dtype}{x.shape}".encode() + x.tobytes() for x in arrays)
    texts = aliases.spellings(json.dumps(description))
    return [hashlib.sha256(text.encode() + content).hexdigest() for text in texts]


def _own_name(code: Callable[..., Any], field: str) -> str:
    name = getattr(code, "__name__", type(code).__name__)
    return f"{name} in {field}" if name == "<lambda>" else name


def _field_names(kind: type) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def _is_as_formerly(thing: Any, name: str) -> bool:
    field = getattr(thing, "__dataclass_fields__", {}).get(name)
    before = field.metadata.get("formerly", dataclasses.MISSING) if field else dataclasses.MISSING
    if before is dataclasses.MISSING:
        return False
    value = getattr(thing, name)
    if isinstance(value, jax.Array | np.ndarray):
        return np.shape(before) in ((), value.shape) and bool(np.all(np.asarray(value) == before))
    return value == before


class _Writer:
    def __init__(self, brief: bool = False) -> None:
        self.brief = brief
        self.arrays: list[np.ndarray] = []
        self.own: dict[str, Any] = {}

    def write(self, x: Any, field: str) -> Any:
        if isinstance(x, jax.Array | np.ndarray | np.generic):
            return self._array(x, field)
        if x is None or isinstance(x, bool | int | str):
            return x
        if isinstance(x, float):
            return x if math.isfinite(x) else {"float": str(x)}
        if not isinstance(x, type) and (dataclasses.is_dataclass(x) or hasattr(x, "_fields")):
            fields = {
                name: self.write(getattr(x, name), name)
                for name in _field_names(type(x))
                if not (self.brief and _is_as_formerly(x, name))
            }
            return {"class": self._reference(type(x), field), "fields": fields}
        if isinstance(x, dict):
            pairs = [[self.write(k, field), self.write(v, field)] for k, v in x.items()]
            return {"ordered" if isinstance(x, OrderedDict) else "dict": pairs}
        if isinstance(x, tuple | list):
            return {"tuple" if isinstance(x, tuple) else "list": [self.write(v, field) for v in x]}
        if callable(x):
            return {"function": self._reference(x, field)}
        raise StorageError(
            f"{field} holds a {type(x).__name__}, which cannot be saved. Use arrays, numbers, "
            "text, tuples, dicts or Equinox modules."
        )

    def _array(self, x: Any, field: str) -> dict[str, Any]:
        if is_traced(x):
            raise StorageError(f"{field} is traced. Save outside jit, vmap and grad.")
        kind = "jax" if isinstance(x, jax.Array) else "numpy"
        if kind == "jax" and jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
            kind, x = f"key:{jax.random.key_impl(x)}", jax.random.key_data(x)
        self.arrays.append(np.asarray(x))
        return {"array": len(self.arrays) - 1, "kind": kind}

    def _reference(self, code: Any, field: str) -> dict[str, Any]:
        name, room = _own_name(code, field), registry.room(code)
        if room is None or "<" in getattr(code, "__qualname__", "<"):
            self.own[name], room = code, None
        else:
            room, name = aliases.stored_as(room, name)
        return {"room": room, "name": name}


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, path: str, own: Iterable[Any]) -> None:
        self.archive, self.path = archive, path
        writer = _Writer()
        for thing in own:
            writer.write(thing, "")
        self.own = writer.own

    def read(self, x: Any) -> Any:
        if not isinstance(x, dict):
            return x
        if "array" in x:
            with self.archive.open(f"{int(x['array'])}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # reaching the end verifies the checksum
            if x["kind"].startswith("key:"):
                return jax.random.wrap_key_data(
                    jnp.asarray(array), impl=x["kind"].removeprefix("key:")
                )
            return jnp.asarray(array) if x["kind"] == "jax" else array
        if "class" in x:
            return self._build(self._find(x["class"]), x["fields"])
        ((kind, content),) = x.items()
        if kind == "function":
            if not (content["room"] or "models.").startswith("models."):
                raise ValueError("a function outside the models")
            return self._find(content)
        if kind == "float":
            return float(content)
        if kind in ("tuple", "list"):
            return (tuple if kind == "tuple" else list)(self.read(item) for item in content)
        pairs = ((self.read(key), self.read(value)) for key, value in content)
        return {"dict": dict, "ordered": OrderedDict}[kind](pairs)

    def _find(self, reference: dict[str, Any]) -> Any:
        room, name = reference["room"], reference["name"]
        found = (
            registry.find(*aliases.MOVED.get((room, name), (room, name)))
            if room
            else self._own(name)
        )
        if found is None and room:
            raise StorageError(f"{self.path} needs {name}, which this release lacks. Upgrade it.")
        if found is None:
            raise StorageError(
                f"{self.path} uses your own {name}, and files hold no code. Pass it in, or a "
                f"model that holds it: jm.load(path, {name if name.isidentifier() else 'model'})."
            )
        return found

    def _own(self, name: str) -> Any:
        unnamed = self.own.get("<lambda> in ") if name.startswith("<lambda>") else None
        return self.own.get(name, unnamed)

    def _build(self, kind: Any, stored: dict[str, Any]) -> Any:
        values = {name: self.read(value) for name, value in stored.items()}
        unknown = set(values) - set(_field_names(kind))
        if unknown:
            raise StorageError(
                f"{self.path} stores {sorted(unknown)}, which {kind.__name__} does not have. "
                "Pass the class as it was when the file was saved."
            )
        if not dataclasses.is_dataclass(kind):
            return kind._make({**kind._field_defaults, **values}[name] for name in kind._fields)
        thing = object.__new__(kind)  # pyright: ignore[reportArgumentType]
        gained = [field for field in dataclasses.fields(kind) if field.name not in values]
        values |= {field.name: self._supply(kind, field) for field in gained}
        for name, value in values.items():
            object.__setattr__(thing, name, value)
        if declared := [field.name for field in gained if "spec" in field.metadata]:
            settle(thing, declared)
        return thing

    def _supply(self, kind: Any, field: dataclasses.Field) -> Any:
        """The value of a field that the class gained after the file was written."""
        if field.metadata.get("formerly", dataclasses.MISSING) is not dataclasses.MISSING:
            return field.metadata["formerly"]
        value = (
            field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
        )
        if value is dataclasses.MISSING:
            raise StorageError(
                f"{self.path} has no {field.name}, which {kind.__name__} needs. Give it a default."
            )
        if "spec" in field.metadata or isinstance(value, Part):
            warnings.warn(
                f"{self.path} was saved before {kind.__name__} had {field.name}, which takes its "
                "default, so results may differ from those of the saved model. Declare the field "
                "with formerly=, the value at which the model is what it was.",
                ModelWarning,
                stacklevel=2,
            )
        return value
