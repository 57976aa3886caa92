"""`Model`: the verbs that every model shares, built in or a user's own."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.errors import InputError, suggest
from jaxmarriage.core.model import solving
from jaxmarriage.core.model.fields import Preset, SettingSpec
from jaxmarriage.core.model.panel import Panel, Sample
from jaxmarriage.core.model.parameters import assign, declared
from jaxmarriage.core.model.part import Part
from jaxmarriage.core.model.solution import Solution, as_moments
from jaxmarriage.core.model.status import Status
from jaxmarriage.core.storage import archive
from jaxmarriage.core.transforms import edits
from jaxmarriage.core.transforms.masking import spoil


class Model(Part):
    """A pure pytree of parameters that can be solved, swept, differentiated and estimated.

    Declare fields with `parameter` and `setting`. Then define `moments(self)`, which returns a
    dict of named arrays, or `solve(self, guess)`, which returns a `Solution`. Either is compiled
    and validated for you. A subclass of a solved model may define `moments` to add its own.

    The built-in models put their equations in `_solve`, which is treated as a user's `solve` is
    and leaves the public signature visible to type checkers.
    """

    _spreads = False
    """Whether a solve is long enough to take every core of a CPU unasked."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = vars(cls)
        if "solve" in own:
            cls._solve = _with_guess(own["solve"])
        if "_solve" in own:
            cls.solve = _public_solve(own["_solve"])
            cls._observe = own["_solve"]
        if "simulate" in own:
            cls.simulate = _seeded(own["simulate"])
        if "moments" in own:
            cls._own_moments = own["moments"]
        if hasattr(cls, "_own_moments") and ("moments" in own or "_solve" in own):
            cls._observe = _equations_from_moments(cls._own_moments, cls._solve is not Model._solve)
            cls.moments = _public_moments(own["_observe"])

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        """The named calibrations and sizes."""
        return {}

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """Build a named calibration or size, with any further changes."""
        known = cls.presets()
        if name not in known:
            raise InputError(f"{cls.__name__} has no preset {name!r}. {suggest(name, known)}")
        values = {**known[name].changes, **changes}
        inner = {key: values.pop(key) for key in list(values) if not key.isidentifier()}
        return cls(**values).replace(inner) if inner else cls(**values)

    def solve(
        self, guess: PyTree = None, *, throw: bool = True, devices: Devices = None
    ) -> Solution:
        """Find the equilibrium.

        Args:
            guess: An earlier solution's `guess`. It changes the cost, never the answer: a failed
                warm start is retried cold.
            throw: Whether an eager failure raises. Under a transformation nothing is raised;
                a failed member's moments, arrays and derivatives are NaN.
            devices: Where to solve: a count, "all", a platform as in "gpu" or "gpu:2", or a list
                of JAX devices. A model with states, cohorts or scenarios spreads them over these.
        """
        return solving.solve(type(self)._observe, self, guess, throw, devices)

    def moments(
        self, guess: PyTree = None, *, devices: Devices = None
    ) -> dict[str, Float[Array, "..."]]:
        """Solve, and return the moments by name."""
        return self.solve(guess, devices=devices).moments()

    def simulate(self, key: PRNGKeyArray | int, n: int, **options: Any) -> Panel:
        """Draw `n` lives from the equilibrium. `key` is a JAX random key or a seed."""
        key, n = key_and_count(key, n)
        with edits.current([self]):
            return _simulate(self.solve(), key, n, options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, for `jm.load`."""
        archive.save(self, path)

    def axes(self) -> Mapping[str, Sequence[str]]:
        """The axes of each moment and solution array. `labels()` gives their labels."""
        return {}

    def units(self) -> Mapping[str, str]:
        """What each moment, axis or parameter is measured in, for the axes of figures."""
        return {}

    def initial_guess(self) -> PyTree:
        """The cold start. With one, cold and warm solves share a compiled program."""
        return None

    def default_free(self) -> Sequence[str]:
        """The parameters to estimate when none are named."""
        return ()

    def for_targets(self, names: Sequence[str]) -> Self:
        """This model, set to compute the named moments if its settings choose among them."""
        return self

    def refined(self) -> Self:
        """The same economy on finer grids: each setting named `*nodes` is doubled."""
        sizes = declared(self, SettingSpec).items()
        return self.replace(
            {
                name: 2 * value - value % 2
                for name, (_, value) in sizes
                if name.endswith("nodes") and isinstance(value, int)
            }
        )

    def coarsened(self) -> Self:
        """A cheaper version, to guide an estimation: each setting named `*nodes` is halved."""
        sizes = declared(self, SettingSpec).items()
        return self.replace(
            {
                name: min(value, int(max(value // 2 | value % 2, spec.minimum or 3)))
                for name, (spec, value) in sizes
                if name.endswith("nodes") and isinstance(value, int)
            }
        )

    def explain_failure(self, solution: Solution) -> str:
        """Say where an eager solve failed, and what to try."""
        if not solution.steps:
            return "Its results are not finite, or failed its own check. Check the parameters."
        if solution.status.unstable:
            return "It found only an unstable equilibrium. Start elsewhere, or lower the mixing."
        return (
            f"The residual is largest at {solution.status.worst_name}. Try more steps, "
            "a smaller mixing, or a guess from a solution at nearby parameters."
        )

    def warnings(self, solution: Solution) -> Sequence[str]:
        """What deserves a look after an eager solve that converged."""
        return ()

    def log_likelihood(self, data: Any) -> Float[Array, " rows"]:
        """The log-likelihood of each row of a `Sample`'s data."""
        raise self._lacks("log_likelihood(self, data)", "maximum likelihood")

    def sample(self, panel: Any) -> Sample:
        """Prepare observations for `log_likelihood`. By default, numeric columns as arrays."""
        if hasattr(panel, "columns") and hasattr(panel, "to_numpy"):
            numeric = panel.select_dtypes(["number", "bool"])
            panel = {str(name): numeric[name].to_numpy() for name in numeric.columns}
        return Sample(jax.tree.map(jnp.asarray, panel))

    def _solve(self, guess: Any) -> Solution:
        verbs = ("log_likelihood", "simulate", "_simulate")
        if any(getattr(type(self), verb) is not getattr(Model, verb) for verb in verbs):
            return Solution(Status.direct())
        raise self._lacks("moments(self) or solve(self, guess)", "solving")

    _observe = _solve
    """The equations behind `moments`, which differ from `_solve` if a class defines that."""

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int, *_: Any, **__: Any) -> Panel:
        raise self._lacks("simulate(self, key, n)", "simulation")

    def _memory_needed(self) -> float:
        """About how many bytes a solve takes, if the model `_spreads`."""
        return 0.0

    def _guard(self, equations: solving.Equations, guess: PyTree) -> Solution:
        return solving.guard(equations, self, guess)

    def _attempt(self, guess: PyTree = None) -> Solution:
        """Moments, status and guess from one try, for callers that handle failure themselves."""
        return solving.attempt(type(self)._observe, self, guess)

    def _with_cells(self, names: Sequence[str]) -> Self:
        """This model, or an equal one in which the named parameter cells exist."""
        return self

    def _lacks(self, method: str, purpose: str) -> InputError:
        return InputError(f"{type(self).__name__} does not support {purpose}. Define {method}.")


class _Verb:
    """A method that binds as a pytree, so that `filter_jit(model.solve)` sees the parameters."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self.function if model is None else jax.tree_util.Partial(self.function, model)


for _name in ("solve", "moments", "simulate"):
    setattr(Model, _name, _Verb(vars(Model)[_name]))


@eqx.filter_jit
def _simulate(solution: Solution, key: PRNGKeyArray, n: int, options: dict[str, Any]) -> Panel:
    edits.note_trace()
    panel = solution.model._simulate(solution, key, n, **options)
    return assign(panel, {"columns": spoil(panel.columns, solution.converged, solution.model)})


def key_and_count(key: Any, n: Any) -> tuple[PRNGKeyArray, int]:
    """A JAX random key from a key or a seed, and a checked number of people."""
    if isinstance(n, bool) or not isinstance(n, numbers.Integral) or int(n) < 1:
        raise InputError(f"n = {n!r} must be a positive whole number of people.")
    return jax.random.key(int(key)) if isinstance(key, numbers.Integral) else key, int(n)


def _seeded(method: Any) -> Any:
    """A class's own `simulate(self, key, n, ...)`, which then takes a seed as well as a key."""
    if not inspect.isfunction(method):
        return method
    signature = inspect.signature(method)
    names = list(signature.parameters)[1:3]

    @functools.wraps(method)
    def simulate(*arguments: Any, **options: Any) -> Panel:
        call = signature.bind(*arguments, **options)
        call.apply_defaults()
        call.arguments.update(
            zip(names, key_and_count(*map(call.arguments.get, names)), strict=True)
        )
        return method(*call.args, **call.kwargs)

    return simulate if names == ["key", "n"] else method


def _with_guess(method: Callable[..., Any]) -> Callable[..., Any]:
    if len(inspect.signature(method).parameters) > 1:
        return method
    return functools.wraps(method)(lambda model, guess: method(model))


def _equations_from_moments(method: Callable[..., Any], solves: bool) -> Any:
    """Equations whose moments are the method's. If the class also solves, that gives the status."""
    call = _with_guess(method)

    def equations(model: Any, guess: PyTree) -> Solution:
        moments = as_moments(call(model, guess))
        if solves:
            return assign(model._solve(guess), {"named_moments": moments})
        some_finite = jnp.array([jnp.isfinite(x).any() for x in moments.values()], dtype=bool)
        return Solution(Status.direct(some_finite.any()), moments)

    return equations


def _public_solve(equations: solving.Equations) -> Any:
    def solve(
        self: Model, guess: PyTree = None, *, throw: bool = True, devices: Devices = None
    ) -> Solution:
        return solving.solve(equations, self, guess, throw, devices)

    solve.__doc__ = Model.solve.__doc__
    return _Verb(solve)


def _public_moments(equations: solving.Equations) -> Any:
    def moments(
        self: Model, guess: PyTree = None, *, devices: Devices = None
    ) -> dict[str, Float[Array, "..."]]:
        return solving.solve(equations, self, guess, True, devices).moments()

    moments.__doc__ = Model.moments.__doc__
    return _Verb(moments)
