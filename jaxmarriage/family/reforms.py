"""A life cycle whose parameters change on the way."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxmarriage.core import Constraint, InputError, Model, Panel, Solution, suggest
from jaxmarriage.core.model.names import Layout as Cells
from jaxmarriage.core.model.parameters import Parameter, assign, is_valid
from jaxmarriage.core.model.wrapper import Wrapper
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.solving import cold_start, solve_life


class Reformed(Wrapper):
    """A family model with reforms, as `model.reform(...)` returns it.

    Its parameters keep the model's names, which mean their values before any reform. The new
    values are "reform.name", then "reform2.name" and so on, and can be swept and estimated too.

    Attributes:
        changes: The new values, by those names.
        timing: For each reform, the age from which it is in force and that from which it is known.
    """

    changes: dict[str, Float[Array, "..."]]
    timing: tuple[tuple[float, float], ...] = eqx.field(static=True)

    def __init__(self, model: Model) -> None:
        self.model, self.changes, self.timing = model, OrderedDict(), ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "model" not in vars(self):
            raise AttributeError(name)
        return self.changes[name] if name in self.changes else getattr(self.model, name)

    def reform(
        self,
        changes: Mapping[str, Any] | None = None,
        /,
        *,
        age: float,
        known_from: float | None = None,
        **more: Any,
    ) -> Self:
        """Add a reform that is in force, and known, no earlier than the last."""
        changes, ages = {**(changes or {}), **more}, self._ages()
        timing = (age, age if known_from is None else known_from)
        for name, value, earlier in zip(
            ("age", "known_from"), timing, (*self.timing[-1:], ages[[0, 0]])[0], strict=True
        ):
            if np.ndim(value) or value not in ages or not earlier <= value <= age:
                raise InputError(
                    f"{name} = {value!r} must be one of the ages from {earlier} to "
                    f"{ages[-1] if name == 'age' else age}. Give reforms in order of age."
                )
        known, names = self.model.parameters(), [name.partition("[")[0] for name in changes]
        for name in [name for name in names if name not in known]:
            raise InputError(
                f"A reform changes parameters, and {name!r} is not one. {suggest(name, known)}"
            )
        if not changes:
            raise InputError("A reform needs changes, as in model.reform(age=35, unilateral=1.0).")
        after = self._models()[-1].replace(changes).parameters()
        new = {f"{_prefix(len(self.timing))}{name}": after[name].value for name in names}
        timing = tuple(np.asarray(timing).tolist())
        found = assign(
            self, {"changes": OrderedDict(self.changes | new), "timing": (*self.timing, timing)}
        )
        found.validate()
        return found

    def _ages(self) -> np.ndarray:
        return Layout(self.model._family()).ages  # pyright: ignore[reportAttributeAccessIssue]

    def _models(self) -> list[Any]:
        """The model before any reform, and after each."""
        found = [self.model]
        for prefix in map(_prefix, range(len(self.timing))):
            own = {
                x.removeprefix(prefix): y for x, y in self.changes.items() if x.startswith(prefix)
            }
            found.append(found[-1]._assign(own))
        return found

    def _regimes(self) -> Regimes:
        ages = self._ages()
        beliefs = {0: np.zeros(len(ages), int)}
        for age, known_from in self.timing:
            beliefs[int(np.searchsorted(ages, known_from))] = list(beliefs.values())[-1] + (
                ages >= age
            )
        versions = tuple(model._family() for model in self._models())
        return Regimes.of(versions, np.stack(list(beliefs.values())), np.array(list(beliefs)))

    def constraints(self) -> dict[str, Constraint]:
        if not self.timing:
            return {}
        found, (first, *later) = {}, self._models()
        states = {
            x: y for named in Layout(first._family()).states.values() for x, y in named.items()
        }
        for (age, _), model in zip(self.timing, later, strict=True):
            new = {
                x: y for named in Layout(model._family()).states.values() for x, y in named.items()
            }
            for name, state in states.items():
                found[f"the reform at {age} leaves the nodes of {name} where they are"] = (
                    Constraint(
                        jnp.allclose(state.nodes, new[name].nodes, rtol=1e-12, atol=0.0),
                        "People's states would change with them. Give the state a fixed limit, "
                        "or keep the parameter out of its values.",
                    )
                )
            found |= {f"{x}, after the reform at {age}": y for x, y in model.constraints().items()}
            found[f"the reform at {age} is valid"] = Constraint(is_valid(model))
        return found

    def parameters(self) -> dict[str, Parameter]:
        found = self.model.parameters()
        for name, value in self.changes.items():
            base = found[name.partition(".")[2]]
            found[name] = Parameter(
                base.spec, value, Cells(name, base.layout.axes, base.layout.labels)
            )
        return found

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        changes = {**(changes or {}), **more}
        own = {x: y for x, y in changes.items() if x.partition("[")[0] in self.changes}
        found = assign(
            self, {"model": self.model.replace({x: changes[x] for x in changes if x not in own})}
        )
        for name, value in own.items():
            whole, inner = name.partition("[")[0], name.partition(".")[2]
            base = inner.partition("[")[0]
            changed = found.model._assign({base: found.changes[whole]}).replace({inner: value})
            found = found._assign({whole: changed.parameters()[base].value})
        found.validate()
        return found

    def _assign(self, values: Mapping[str, Any]) -> Self:
        changes = OrderedDict((name, values.get(name, x)) for name, x in self.changes.items())
        model = self.model._assign({name: x for name, x in values.items() if name not in changes})
        return assign(self, {"model": model, "changes": changes})

    def labels(self) -> Mapping[str, Sequence[Any]]:
        return self.model.labels()

    def axes(self) -> Mapping[str, Sequence[str]]:
        return self.model.axes()

    def units(self) -> Mapping[str, str]:
        return self.model.units()

    def initial_guess(self) -> PyTree:
        return cold_start(self._regimes())

    def explain_failure(self, solution: Solution) -> str:
        return self.model.explain_failure(solution)

    def warnings(self, solution: Solution) -> Sequence[str]:
        return self.model.warnings(solution)

    def _solve(self, guess: Any) -> Solution:
        return self._models()[0]._publish(solve_life(self._regimes(), guess))

    def _record(self, solution: Solution) -> Any:
        return self._models()[0]._record(solution)

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int, **options: Any) -> Panel:
        return self.model._simulate(solution, key, n, **options)


def _prefix(position: int) -> str:
    return f"reform{position + 1 if position else ''}."
