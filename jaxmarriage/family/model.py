"""`Family`: a declaration with the verbs of a model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from jaxtyping import PRNGKeyArray, PyTree

from jaxmarriage.core import Constraint, InputError, Model, Panel, Solution
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.family import checks, size
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.reforms import Reformed
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.results import arrays, diagnostics
from jaxmarriage.family.results.simulation import simulate
from jaxmarriage.family.solving import Life, cold_start, solve_life
from jaxmarriage.family.steps import meeting
from jaxmarriage.family.steps.tally import Observer


class LifeCycle(Model):
    """A model that the engine solves. It gives its declaration, and names the engine's results."""

    def _family(self) -> Hooks:
        """The declaration that the engine solves."""
        raise NotImplementedError

    def reform(
        self,
        changes: Mapping[str, Any] | None = None,
        /,
        *,
        age: float,
        known_from: float | None = None,
        **more: Any,
    ) -> Reformed:
        """The model in which some parameters change for good, from the distribution reached.

        Args:
            changes: New values by name, as for `replace`.
            age: The first age at which they are in force.
            known_from: The age at whose start people learn of them. By default they are a surprise.
            **more: Further new values.
        """
        return Reformed(self).reform(changes, age=age, known_from=known_from, **more)

    def size(self) -> size.Size:
        """The number of states, and the memory that a solve needs. Nothing is compiled."""
        return shapes(_describe, self._family()).size

    def initial_guess(self) -> PyTree:
        return cold_start(self._regimes())

    def explain_failure(self, solution: Solution) -> str:
        world = World(self._family())
        return diagnostics.explain_failure(world, solution, meeting.search(world) is not None)

    def _regimes(self) -> Regimes:
        return Regimes.constant(self._family())

    def _solve(self, guess: Any) -> Solution:
        return self._publish(solve_life(self._regimes(), guess))

    def _publish(self, life: Life) -> Solution:
        raise NotImplementedError

    def _record(self, solution: Solution) -> arrays.Record:
        raise NotImplementedError


class Family(LifeCycle, Hooks):
    """A life-cycle model of singles and couples, of which you write only the economics.

    Subclass it, declare parameters, and define `utility`, `resources` and whichever other hooks
    you need. The manual's page "Your own family model" builds one a step at a time.
    """

    def __check_init__(self) -> None:
        taken = {name for name in (*vars(Hooks), *vars(LifeCycle)) if not name.startswith("_")}
        for name in taken & {field.name for field in dataclasses.fields(self)}:
            raise InputError(f"{name} is the name of a hook of jm.Family. Rename the field.")

    def _family(self) -> Hooks:
        return self

    def labels(self) -> dict[str, Sequence[Any]]:
        return arrays.labels(Layout(self))

    def axes(self) -> Mapping[str, Sequence[str]]:
        return shapes(_describe, self).axes

    def constraints(self) -> dict[str, Constraint]:
        return checks.constraints(self)

    def warnings(self, solution: Solution) -> Sequence[str]:
        return diagnostics.warnings(Layout(self), solution.diagnostics)

    def _publish(self, life: Life) -> Solution:
        found = diagnostics.diagnose(life)
        published = arrays.publish(life)
        return Solution(life.status, life.moments, guess=life.pools, diagnostics=found, **published)

    def _record(self, solution: Solution) -> arrays.Record:
        return arrays.record(World(self), solution)

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int, sex: str = "women") -> Panel:
        return simulate(solution, key, n, sex)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Description:
    """What a trace learns of a declaration, which `shapes` then remembers."""

    axes: Mapping[str, Sequence[str]]
    size: size.Size


def _describe(family: Hooks) -> _Description:
    world = World(family)
    axes = {name: moment.by for name, moment in Observer(world).moments.items()}
    return _Description(ByAge(arrays.axes(world) | axes), size.measure(world))


class ByAge(dict):
    """Declared axes, and age for the diagnostics."""

    def get(self, name: str, default: Any = ()) -> Any:
        by_age = name.startswith("mass_") or name.endswith(("euler_error", "_share", "_chance"))
        return super().get(name, ("age",) if by_age else default)
