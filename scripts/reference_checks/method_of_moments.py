"""An estimation problem solved by estimagic: `msm.json`."""

import ast
import operator
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

TOLERANCES = {
    "estimates_rtol": 1e-6,
    "standard_errors_rtol": 1e-5,
    "objective_rtol": 1e-8,
    "sensitivity_rtol": 1e-4,
    "sensitivity_atol": 1e-6,
}
FORMULAS = {
    "ever_married_5": "p*(1-exp(-5*lam))",
    "ever_married_20": "p*(1-exp(-20*lam))",
    "married_10": "p*lam/(lam+delta)*(1-exp(-10*(lam+delta)))",
    "married_long_run": "p*lam/(lam+delta)",
    "divorced_within_7": "1-exp(-7*delta)",
    "mean_duration_centuries": "1/(100*delta)",
}
"""The moments of a file that does not state its own."""

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {"exp": jnp.exp, "log": jnp.log, "sqrt": jnp.sqrt}


class Formulas(jm.Model):
    """Moments that are arithmetic in a vector of named parameters."""

    values: Float[Array, " name"] = jm.parameter(axes=("name",))
    names: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    formulas: tuple[tuple[str, str], ...] = eqx.field(static=True, kw_only=True)

    def labels(self) -> dict[str, tuple[str, ...]]:
        return {"name": self.names}

    def moments(self, guess: None = None) -> dict[str, Array]:  # pyright: ignore[reportIncompatibleMethodOverride]
        known = dict(zip(self.names, self.values, strict=True))
        return {
            name: _value(ast.parse(text, mode="eval").body, known) for name, text in self.formulas
        }


def _value(node: ast.expr, known: Mapping[str, Any]) -> Any:
    """Evaluate arithmetic, and nothing else that a file might hold."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id=name):
            return known[name]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, known)
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_value(argument, known))
    raise ValueError(f"{ast.unparse(node)} is not arithmetic")


def matches(reference: Reference) -> bool:
    return {"data_moments", "moments_covariance", "results"} <= reference.keys()


def cases(reference: Reference, data: Path | None) -> Iterator[Case]:
    for weights in reference["results"]:
        yield Case(f"{weights} weights", partial(compare, reference, weights))


def problem(reference: Reference) -> tuple[Formulas, jm.Targets]:
    """The file's model at its starting values, and its data."""
    model = Formulas(
        values=reference["start"],
        names=tuple(reference["parameter_names"]),
        formulas=tuple(reference.get("moment_formulas", FORMULAS).items()),
    )
    values = dict(zip(reference["moment_names"], reference["data_moments"], strict=True))
    return model, jm.Targets(values, covariance=reference["moments_covariance"])


def compare(reference: Reference, weights: str) -> Iterator[Comparison]:
    expected, tolerance = (
        reference["results"][weights],
        TOLERANCES | reference.get("tolerances", {}),
    )
    fit = jm.estimate(*problem(reference), free=["values"], weights=weights)
    close, closer = tolerance["standard_errors_rtol"], tolerance["estimates_rtol"]
    found = {
        "estimates": (fit.estimates, closer),
        "standard_errors": (fit.standard_errors, close),
        "covariance": (fit.covariance, 2 * close),
        "fitted_moments": (fit.moment_frame()["model"], closer),
        "jacobian": (fit.jacobian, close),
        "objective": (fit.objective, tolerance["objective_rtol"]),
    }
    yield Comparison("converged", fit.converged, True)
    for name in found.keys() & expected.keys():
        yield Comparison(name, found[name][0], expected[name], relative=found[name][1])
    for name, value in expected.get("j_test", {}).items():
        yield Comparison(f"j_test.{name}", getattr(fit.j_test, name), value, relative=closer)
    diagnosis = jm.diagnose(fit, exact=False)
    for name, table in expected.get("sensitivity", {}).items():
        # The file's `bias` is the response to the model's moments, so to the data's with a minus.
        actual = -diagnosis.sensitivity if name == "bias" else diagnosis.informativeness(name)
        yield Comparison(
            name, actual, table, tolerance["sensitivity_atol"], tolerance["sensitivity_rtol"]
        )
