"""Count a solve's operations, bytes and sequential steps, and estimate what limits it on a GPU.

The counts come from the traced program. Loops that stop on a condition are run, on whatever device
is here, to learn how often they turn. No GPU is needed and none is timed.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr, dce_rules

import jaxmarriage as jm
from jaxmarriage.core import is_traced
from jaxmarriage.core.internals.closures import hoist
from jaxmarriage.core.internals.derivatives import _attach
from jaxmarriage.numerics.grids.interpolation import materialise

MODELS = (
    "ContinuousTime",
    "SearchMatching",
    "DynamicMatching",
    "LimitedCommitment",
    "TwoEarners",
    "StateEconomy",
)
_MOST_PLACES = 64
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"}
_FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice", "stop_gradient", "with_derivative"}
_KERNELS = (
    "dot_general", "reduce_", "argm", "cum", "sort", "top_k", "conv_", "lu", "cholesky", "qr",
    "triangular_solve", "linear_solve", "scatter", "dynamic_update_slice",
)  # fmt: skip
"""How the names begin of operations that end a kernel. All others are taken to fuse into these."""


class Counts(NamedTuple):
    """The work of a program.

    Attributes:
        operations: One for each element computed, and two for a multiply-add.
        bytes: Read and written by kernels, and handed between the turns of loops.
        kernels: Launches, one after another.
        turns: Turns of loops: the sequential depth.
        waits: Tests of a loop or branch, each of which the host must read from the device.
    """

    operations: float = 0
    bytes: float = 0
    kernels: float = 0
    turns: float = 0
    waits: float = 0

    def seconds(self) -> dict[str, float]:
        """The time of each resource alone, at round figures for a data-centre card in float64."""
        return {
            "arithmetic": self.operations / 1e13,
            "memory": self.bytes / 2e12,
            "launches": self.kernels * 4e-6,
            "waits": self.waits * 1e-5,
        }


def count(function: Callable[..., Any], *arguments: Any) -> dict[str, Counts]:
    """The work of a call, by the function that holds the innermost loop around it."""
    traced = hoist(function, *arguments)
    with mock.patch.dict(dce_rules, {_attach: _values_alone}):
        used, _ = dce_jaxpr(traced.jaxpr, [True] * traced.output.num_leaves, instantiate=True)
    counter = _Counter()
    run = jax.jit(lambda *x: counter.run(used, [*traced.constants, *x], "outside loops")[1])
    table = np.asarray(run(*jax.tree.leaves(arguments)))
    return {place: Counts(*table[row].tolist()) for place, row in counter.places.items()}


class _Counter:
    """Runs a program with a table of counts carried through its loops."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}

    def table(self, place: str, counts: Counts) -> np.ndarray:
        table = np.zeros((_MOST_PLACES, len(counts)))
        table[self.places.setdefault(place, len(self.places))] = counts
        return table

    def run(self, program: Any, inputs: Sequence[Any], place: str) -> tuple[list, Any]:
        jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

        def read(variables: Sequence[Any]) -> list:
            return [v.val if isinstance(v, Literal) else known[v] for v in variables]

        tables = [self.table(place, Counts())]
        for equation in jaxpr.eqns:
            outputs, table = self.equation(equation, read(equation.invars), place)
            known.update(zip(equation.outvars, outputs, strict=True))
            tables.append(table)
        fixed = sum(table for table in tables if isinstance(table, np.ndarray))
        return read(jaxpr.outvars), sum((t for t in tables if not isinstance(t, np.ndarray)), fixed)

    def equation(self, equation: JaxprEqn, inputs: list, place: str) -> tuple[list, Any]:
        name, given = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(given.get("jaxpr") or given["call_jaxpr"], inputs, place)
        if name == "custom_linear_solve":
            skipped, lengths = sum(given["const_lengths"][:2]), given["const_lengths"]
            needed = inputs[skipped : skipped + lengths.solve] + inputs[sum(lengths) :]
            return self.run(given["jaxprs"].solve, needed, place)
        if name == "convert_element_type" and not is_traced(inputs):  # A constant stays one.
            return [np.asarray(inputs[0], given["new_dtype"])], self.table(place, Counts())
        if name == "cond":
            return self.branch(given, inputs, place)
        if name in ("scan", "while"):
            loop = self.scan if name == "scan" else self.loop
            return loop(equation, inputs, _place(equation))
        if list(jaxprs_in_params(given)) and not name.startswith(_KERNELS):
            raise NotImplementedError(f"The work inside {name} would not be counted.")
        outputs = equation.primitive.bind(*inputs, **given)
        outputs = outputs if equation.primitive.multiple_results else [outputs]
        return outputs, self.table(place, _cost(equation))

    def branch(self, given: dict, inputs: list, place: str) -> tuple[list, Any]:
        if platforms := given.get("branches_platforms"):
            gpu = next(i for i, names in enumerate(platforms) if not names or "cuda" in names)
            return self.run(given["branches"][gpu], inputs[1:], place)
        if not is_traced(inputs[0]):
            outputs, table = self.run(given["branches"][int(inputs[0])], inputs[1:], place)
            # This is where a GPU drops `materialise`, without which the CPU here would crawl.
            return materialise(outputs) if is_traced(outputs) else outputs, table
        branches = [lambda *x, b=b: self.run(b, x, place) for b in given["branches"]]
        outputs, table = jax.lax.switch(inputs[0], branches, *inputs[1:])
        return outputs, table + self.table(place, Counts(waits=1))

    def scan(self, equation: JaxprEqn, inputs: list, place: str) -> tuple[list, Any]:
        given = equation.params
        carried = _whole(equation.outvars, given["jaxpr"].out_avals)
        fixed = _whole(equation.invars, given["jaxpr"].in_avals) - carried
        unroll = given["unroll"]  # steps in one turn; a loop that is unrolled whole has no turns
        share = 1 / unroll if unroll == 1 or 0 < unroll < given["length"] else 0

        def turn(state: tuple, items: list) -> tuple[tuple, list]:
            outputs, table = self.run(given["jaxpr"], [*inputs[:fixed], *state[0], *items], place)
            each = Counts(bytes=2 * _bytes(outputs) * share, kernels=share, turns=share)
            return (outputs[:carried], state[1] + table + self.table(place, each)), outputs[
                carried:
            ]

        start = inputs[fixed : fixed + carried], self.table(place, Counts())
        (last, table), stacked = jax.lax.scan(
            turn, start, inputs[fixed + carried :], given["length"], given["reverse"]
        )
        return [*last, *stacked], table

    def loop(self, equation: JaxprEqn, inputs: list, place: str) -> tuple[list, Any]:
        given = equation.params
        split, end = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]

        def going(values: list) -> Any:
            return jaxpr_as_fun(given["cond_jaxpr"])(*inputs[:split], *values)[0]

        def turn(state: tuple) -> tuple:
            outputs, table = self.run(given["body_jaxpr"], [*inputs[split:end], *state[0]], place)
            if (active := going(state[0])).ndim:  # In a batch, finished members stand still.
                outputs = [
                    jnp.where(active.T, x.T, y.T).T for x, y in zip(outputs, state[0], strict=True)
                ]
            return outputs, state[1] + table + self.table(
                place, Counts(kernels=1, turns=1, waits=1)
            )

        start = inputs[end:], self.table(place, Counts())
        return jax.lax.while_loop(lambda state: going(state[0]).any(), turn, start)


def _whole(outside: Sequence[Any], inside: Sequence[Any]) -> int:
    """How many of a scan's arrays its body sees whole, and not one slice at a time."""
    return sum(x.aval.ndim == y.ndim for x, y in zip(outside, inside, strict=True))


def _values_alone(used: list[bool], *given: Any) -> tuple[list[bool], JaxprEqn | None]:
    """Drop what only a derivative rule would read, as the compiler does."""
    equation = given[-1]
    needed = [any(used)] * len(used) + [False] * (len(equation.invars) - len(used))
    return needed, equation.replace(invars=equation.invars[: len(used)]) if any(used) else None


def _cost(equation: JaxprEqn) -> Counts:
    name = equation.primitive.name
    inputs, outputs = ([v.aval for v in side] for side in (equation.invars, equation.outvars))
    if name in _FREE:
        return Counts()
    if not name.startswith(_KERNELS):
        return Counts(operations=_size(outputs))
    if name.startswith(("scatter", "dynamic_update_slice")):  # in place
        return Counts(_size(inputs[1:]), 2 * _bytes(inputs[1:]), kernels=1)
    operations = _size(inputs)
    if name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        shape = equation.invars[0].aval.shape  # pyright: ignore[reportAttributeAccessIssue]
        operations = 2 * _size(outputs) * math.prod(shape[axis] for axis in summed)
    return Counts(operations, _bytes([*inputs, *outputs]), kernels=1)


def _size(arrays: Sequence[Any]) -> int:
    return sum(math.prod(np.shape(x)) for x in arrays)


def _bytes(arrays: Sequence[Any]) -> int:
    return 8 * _size(arrays)


def _place(equation: JaxprEqn) -> str:
    """The package's innermost function around a loop, and the model's if that is another."""
    root, trace = Path(jm.__file__).parent, equation.source_info.traceback
    own = [f for f in (trace.frames if trace else ()) if Path(f.file_name).is_relative_to(root)]
    chosen = own[:1] + [f for f in own if Path(f.file_name).is_relative_to(root / "models")][:1]
    names = (f"{Path(f.file_name).stem}.{f.function_name.partition('.')[0]}" for f in chosen)
    return " in ".join(dict.fromkeys(names)) or "a library's loop"


def _row(name: str, counts: Counts) -> str:
    seconds = counts.seconds()
    cells = [f"{x:.2g}" for x in counts] + [f"{1e3 * x:.3g}" for x in seconds.values()]
    return f"| {name} | {' | '.join(cells)} | {max(seconds, key=seconds.__getitem__)} |"


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table of the chosen models."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"of {', '.join(MODELS)}")
    parser.add_argument("--preset", default="benchmark")
    parser.add_argument("--loops", action="store_true", help="add a row for each loop")
    parser.add_argument(
        "--schedule",
        choices=("waves", "chain"),
        default="waves",
        help="for StateEconomy",
    )
    parser.add_argument("--cohort-batch", type=int, metavar="N", help="its lanes in a batch")
    options = parser.parse_args(arguments)
    for name in set(options.models) - set(MODELS):
        parser.error(f"{name} is not one of {', '.join(MODELS)}")
    chain = options.schedule == "chain" or options.cohort_batch == 1
    schedule = ("chain", None) if chain else ("waves", options.cohort_batch)
    columns = ["", *Counts._fields, *(f"{name}, ms" for name in Counts().seconds()), "limit"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name in options.models or MODELS:
        model = getattr(jm, name).preset(options.preset)
        with jm.state_economy.scheduled(*schedule):
            places = count(lambda model: model.moments(), model)
        print(_row(name, Counts(*np.sum(list(places.values()), 0))), flush=True)
        for place in sorted(places, key=lambda x: -places[x].kernels) if options.loops else ():
            print(_row(f"- {place}", places[place]), flush=True)


if __name__ == "__main__":
    main()
