"""The public interface as a flat table of facts, and the changes to it that break a program."""

import argparse
import ast
import dataclasses
import inspect
import re
from types import ModuleType

import equinox as eqx

import jaxmarriage as jm
from jaxmarriage.cli import parser


def snapshot():
    """Each public name, member, field, choice, preset, flag and exit code, with what it is."""
    return dict(sorted([*_module("jm", jm), *_command_line()]))


def breaks(promised, current):
    """Say how `current` fails programs that were written against `promised`."""
    found, aliases = [], {name: to for name, to in current.items() if to.startswith("jm.")}
    for name, was in promised.items():
        # A name that has since reached the top level is described there.
        path = re.sub(r"^jm\.\w+\.\w+", lambda head: aliases.get(head[0], head[0]), name)
        now = current.get(name if was.startswith("jm.") else path)
        if now is None:
            found.append(f"{name} is gone")
        elif now != was and not (was[0] == now[0] == "(" and _accepts_the_same_calls(was, now)):
            found.append(f"{name} was {was}, and is {now}")
    return found


def _module(prefix, module):
    own = [
        name
        for name, thing in vars(module).items()
        if name[0] != "_" and (name.isupper() or getattr(thing, "__module__", 0) == module.__name__)
    ]
    for name in getattr(module, "__all__", own):
        thing, path = getattr(module, name), f"{prefix}.{name}"
        if module is not jm and name in jm.__all__ and thing is getattr(jm, name):
            yield path, f"jm.{name}"
        elif isinstance(thing, ModuleType):
            yield path, "module"
            yield from _module(path, thing)
        elif isinstance(thing, type):
            yield from _class(path, thing)
        else:
            yield path, _signature(thing) if callable(thing) else "value"


def _class(path, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    # Parameters and settings are given by keyword, so their order is no promise.
    by_keyword = any("spec" in field.metadata for field in fields)
    yield path, "class" if by_keyword or issubclass(kind, BaseException) else _signature(kind)
    for base in kind.__mro__[1:]:
        if base.__name__ in jm.__all__ or issubclass(base, Exception):
            yield f"{path} is a {base.__name__}", "base"
    for name in set(dir(kind)) - {field.name for field in fields}:
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name[0] != "_" and owner.__module__.startswith("jaxmarriage"):
            member = getattr(kind, name)
            yield f"{path}.{name}", _signature(member) if callable(member) else "value"
    for field in (field for field in fields if field.name[0] != "_"):
        yield f"{path}.{field.name}", "value"
        if spec := field.metadata.get("spec"):
            role = type(spec).__name__.removesuffix("Spec").lower()
            yield f"{path}({field.name}=)", role
            for choice in getattr(spec, "choices", None) or ():
                yield f"{path}({field.name}={choice!r})", "choice"
    if issubclass(kind, jm.Model):
        yield from ((f"{path}.preset({name!r})", "preset") for name in kind.presets())


def _signature(function):
    """Names, kinds and defaults. A default that is no literal is written `...`."""

    def bare(parameter):
        default = parameter.default
        if default is not parameter.empty:
            try:
                ast.literal_eval(repr(default))
            except (ValueError, SyntaxError):
                default = ...
        return parameter.replace(annotation=parameter.empty, default=default)

    is_module = isinstance(function, type) and issubclass(function, eqx.Module)
    given = inspect.signature(function.__init__ if is_module else function).parameters.values()
    kept = [bare(parameter) for parameter in given if parameter.name != "self"]
    return str(inspect.Signature(kept)).replace("=Ellipsis", "=...")


def _accepts_the_same_calls(was, now):
    old, new = (
        inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters for text in (was, now)
    )
    kinds = inspect.Parameter
    by_position = (kinds.POSITIONAL_ONLY, kinds.POSITIONAL_OR_KEYWORD)
    by_name = (kinds.POSITIONAL_OR_KEYWORD, kinds.KEYWORD_ONLY)
    in_order = [parameter for parameter in new.values() if parameter.kind in by_position]
    matched = []
    for place, before in enumerate(old.values()):
        if before.kind in by_position:
            after = in_order[place] if place < len(in_order) else None
        elif before.kind == kinds.KEYWORD_ONLY:
            after = new.get(before.name)
        else:
            after = next((p for p in new.values() if p.kind == before.kind), None)
        if after is None or before.default not in (before.empty, after.default):
            return False
        if before.kind in by_name and (after.name != before.name or after.kind not in by_name):
            return False
        if before.kind == kinds.VAR_POSITIONAL and len(in_order) != place:
            return False
        matched.append(after.name)
    added = [parameter for name, parameter in new.items() if name not in matched]
    return all(p.default is not p.empty or p.kind not in (*by_position, *by_name) for p in added)


def _command_line():
    yield from ((f"jaxmarriage MODEL {name}", kind) for name, (kind, _) in parser.MODELS.items())
    yield from ((f"jaxmarriage exit {code.name}", str(code.value)) for code in parser.Exit)
    for command, options in parser.parse(["models"])[1].items():
        required = sorted(action.dest for action in options._actions if action.required)
        yield f"jaxmarriage {command}", f"command that requires {required}"
        for action in options._actions:
            repeats = isinstance(action, argparse._AppendAction)
            takes = {0: "no value", None: "a value"}.get(action.nargs, f"{action.nargs} values")
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"jaxmarriage {command} {flag}", f"takes {takes}{', and repeats' * repeats}"
                for choice in action.choices or ():
                    yield f"jaxmarriage {command} {flag} {choice}", "choice"
