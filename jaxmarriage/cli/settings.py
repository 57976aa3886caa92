"""Merge the command line with a TOML file, and read the values that users type."""

import argparse
import math
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from jaxmarriage.core import InputError, suggest
from jaxmarriage.data.formats import files
from jaxmarriage.data.options import Limits

_TABLES = ("set", "over", "read", "option")
_PAIR = re.compile(r"((?:[^=\[]|\[[^\]]*\])+)=(.*)", re.S)
_OUTER_COMMA = re.compile(r",(?![^\[]*\])")
_WORDS = {"none": None, "null": None, "true": True, "false": False}
_MOST_POINTS = 10**7
_CONFIG_LIMITS = Limits(file_bytes=2**26, decompressed_bytes=2**26)


def complete(options: argparse.Namespace, parsers: Mapping[str, argparse.ArgumentParser]) -> None:
    """Fill in, from `--config`, what the command line left out, and parse the tables.

    A key of the file that is no option of any command is a parameter or setting of the model.
    """
    path = getattr(options, "config", None)
    stored = _read_toml(path) if path else {}
    known = [parser for name, parser in parsers.items() if name != "launch"]
    actions = {action.dest: action for parser in known for action in parser._actions}
    stored = {
        k.replace("-", "_") if k.replace("-", "_") in actions else k: stored[k] for k in stored
    }
    loose = {name: stored.pop(name) for name in list(stored) if name not in actions}
    for name in _TABLES:
        table = stored.pop(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} = {table!r} must be a table. Write [{name}].")
        if name in options:
            table = _dotted({**loose, **table} if name == "set" else table)
            typed = [_split_pair(text, name) for text in getattr(options, name) or ()]
            setattr(options, name, table | {key: parse_value(text) for key, text in typed})
    for name, value in stored.items():
        if path and name in options and getattr(options, name) is None:
            setattr(options, name, _convert(actions[name], value, path))
    if "seed" in options:
        options.seed = options.seed or 0
        if not 0 <= options.seed < 2**63:
            raise InputError(f"--seed {options.seed} is out of range. Give 0 to 2**63 - 1.")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = files.to_utf8(files.read_bytes(path, _CONFIG_LIMITS), None, []).decode()
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, as in preset = "
            '"small", and so does a name with brackets; numbers have a decimal point.'
        ) from None


def _convert(action: argparse.Action, value: Any, path: Path) -> Any:
    """Check a value from the file as the parser would. Paths are relative to the file."""
    kind: Any = bool if action.nargs == 0 else action.type or str
    if action.dest == "devices" and type(value) is int:
        return str(value)
    if action.nargs == "+":
        if action.dest == "free" and isinstance(value, dict):
            return _dotted(value)
        value = [value] if isinstance(value, str) else value
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return value
        raise InputError(f"{path}: {action.dest} = {value!r} must be a list of names in quotes.")
    if type(value) not in {Path: (str,), float: (int, float)}.get(kind, (kind,)):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}.get(kind, "text")
        raise InputError(
            f"{path}: {action.dest} = {value!r} must be {wanted}. If it is the model's "
            f"{action.dest}, put it under [set]."
        )
    if action.choices and value not in action.choices:
        raise InputError(f"{path}: {action.dest} = {value!r}. {suggest(value, action.choices)}")
    if (
        action.dest == "model"
        and (path.parent / value.rpartition(":")[0 if ":" in value else 2]).exists()
    ):
        return str(path.parent / value)
    return path.parent / Path(value).expanduser() if kind is Path else value


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for name, value in table.items():
        inner = _dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else None
        flat |= {prefix + name: value} if inner is None else inner
    return flat


def nested(table: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the reader's `{"codes.sex.1": "men"}` into `{"codes": {"sex": {"1": "men"}}}`."""
    result: dict[str, Any] = {}
    for name, value in table.items():
        *outer, last = name.split(".", 2 if name.startswith("codes.") else 1)
        level = result
        for key in outer:
            level = level.setdefault(key, {})
            if not isinstance(level, dict):
                raise InputError(f"--read gives both {key} and {name}. Keep one.")
        level[last] = value
    return result


def _split_pair(text: str, option: str) -> tuple[str, str]:
    if not (match := _PAIR.fullmatch(text)):
        raise InputError(f"--{option} {text} has no value. Write NAME=VALUE, without spaces.")
    return match[1].strip(), match[2]


def parse_value(text: str) -> Any:
    """Read a number, a TOML value, `none`, or a list with commas. Anything else is text."""
    word = text.strip()
    if word.casefold() in _WORDS:
        return _WORDS[word.casefold()]
    for convert in (int, float):
        try:
            return convert(word)
        except ValueError:
            continue
    if word.startswith(("[", "{", '"', "'")):
        try:
            return tomllib.loads(f"value = {word}")["value"]
        except (ValueError, RecursionError):
            word = word[1:-1] + "," if word.startswith("[") and word.endswith("]") else word
    items = [item for item in _OUTER_COMMA.split(word) if item.strip()]
    return [parse_value(item) for item in items] if items not in ([], [word]) else text


def names(given: list[str]) -> list[str]:
    """Split names that were joined by commas."""
    return [name.strip() for text in given for name in _OUTER_COMMA.split(text) if name.strip()]


def points(name: str, value: Any) -> list[Any]:
    """Expand `FIRST:LAST[:STEP]` in decimal arithmetic, so that 0.1:0.3:0.1 ends at 0.3."""
    if not isinstance(value, str):
        return value if isinstance(value, list) else [value]
    try:
        first, last, *rest = map(Decimal, value.split(":"))
        (step,) = rest or [Decimal(1 if last >= first else -1)]
        count = math.floor((last - first) / step) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        first, step, count = Decimal(0), Decimal(0), 0
    if not 2 <= count <= _MOST_POINTS:
        raise InputError(
            f"--over {name}={value} must give 2 to {_MOST_POINTS:,} points. Write a list such as "
            "0.5,1,2, or FIRST:LAST:STEP such as 0.5:2:0.25."
        )
    return [float(first + step * at) for at in range(count)]


def free(given: list[str] | dict[str, Any]) -> list[str] | dict[str, Any]:
    """Read `NAME` and `NAME=LOW:HIGH`, where either bound may be left out."""
    if isinstance(given, dict):
        return {name: tuple(x) if isinstance(x, list) and x else None for name, x in given.items()}
    bounds: dict[str, Any] = {}
    for text in names(given):
        match = _PAIR.fullmatch(text)
        try:
            low, high = match[2].split(":") if match else ("", "")
            ends = (float(low) if low else None, float(high) if high else None)
        except ValueError:
            raise InputError(f"--free {text}: write bounds as NAME=LOW:HIGH.") from None
        bounds[match[1] if match else text] = ends if match else None
    return bounds if any(bounds.values()) else list(bounds)
