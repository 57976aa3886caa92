"""A model whose moments are a statistic of simulated lives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
from jaxtyping import Array, PRNGKeyArray, PyTree, UInt

from jaxmarriage.core import InputError, Model, Panel, Solution
from jaxmarriage.core.model.model import key_and_count
from jaxmarriage.core.model.parameters import Parameter, assign
from jaxmarriage.core.model.wrapper import Wrapper


class Simulated(Wrapper):
    """Any statistic of `n` simulated lives, drawn with the same random numbers every time.

    Its parameters keep the model's names. `jm.estimate` adds the simulation's noise to the
    standard errors. A statistic of discrete events, such as a share divorced, has no useful
    derivative: estimate it with `optimiser="nelder-mead"`.

    Args:
        model: A model that can `simulate`.
        statistic: Maps a `Panel` to moments by name, in JAX.
        key: A JAX random key or a seed.
        n: The number of lives.
        beside: Keep the model's own moments as well.
    """

    statistic: Callable[[Panel], Mapping[str, Array]]
    key_data: UInt[Array, " word"]
    n: int = eqx.field(static=True)
    beside: bool = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        statistic: Callable[[Panel], Mapping[str, Array]],
        key: PRNGKeyArray | int,
        n: int,
        *,
        beside: bool = False,
    ) -> None:
        key, n = key_and_count(key, n)
        self.model, self.statistic, self.n, self.beside = model, statistic, n, beside
        self.key_data = jax.random.key_data(key)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "model" not in vars(self):
            raise AttributeError(name)
        return getattr(self.model, name)

    def redrawn(self, number: Any) -> Self:
        """The same model with independent random numbers."""
        key = jax.random.fold_in(jax.random.wrap_key_data(self.key_data), number)
        return assign(self, {"key_data": jax.random.key_data(key)})

    def labels(self) -> Mapping[str, Sequence[Any]]:
        return self.model.labels()

    def axes(self) -> Mapping[str, Sequence[str]]:
        return self.model.axes() if self.beside else {}

    def parameters(self) -> dict[str, Parameter]:
        return self.model.parameters()

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        return assign(self, {"model": self.model.replace(changes, **more)})

    def initial_guess(self) -> PyTree:
        return self.model.initial_guess()

    def explain_failure(self, solution: Solution) -> str:
        return self.model.explain_failure(assign(solution, {"model": self.model}))

    def _solve(self, guess: Any) -> Solution:
        solution, key = self.model._attempt(guess), jax.random.wrap_key_data(self.key_data)
        if type(self.model).simulate is Model.simulate:
            panel = self.model._simulate(assign(solution, {"model": self.model}), key, self.n)
        else:
            panel = self.model.simulate(key, self.n)
        own = solution.moments() if self.beside else {}
        statistics = self.statistic(panel)
        for name in own.keys() & statistics.keys():
            raise InputError(f"The model already has a moment {name!r}. Rename the statistic.")
        moments = {**own, **statistics}
        return Solution(
            solution.status,
            moments,
            guess=solution.guess,
            diagnostics=solution.diagnostics,
            **solution.arrays,
        )

    def _assign(self, values: Mapping[str, Any]) -> Self:
        return assign(self, {"model": self.model._assign(values)})
