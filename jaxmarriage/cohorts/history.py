"""What an economy of cohorts holds, and the parameters that it puts in force in each year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.cohorts.inputs import TIMING, Axes
from jaxmarriage.cohorts.tree.clearing import Prices
from jaxmarriage.cohorts.tree.schedule import Calendar, Frame
from jaxmarriage.core import InputError, setting
from jaxmarriage.core.model.wrapper import Wrapper
from jaxmarriage.estimation.regressions.event_study import BINS
from jaxmarriage.family.grid.tabulate import blaming
from jaxmarriage.family.model import LifeCycle

ORIGIN = 2
"""The tree counts in periods, and gives the first year of the horizon this number."""
Functions = tuple[tuple[str, Callable[..., Any]], ...]


class History(Wrapper):
    """The fields of `Cohorts`.

    Attributes:
        model: The family, whose parameters are those of the old steady state.
        tables: The economy's own parameters, by their full names.
        functions: The paths and the reforms' values that are functions.
        conditions: Each price's condition.
        reforms: Their names. Where two set one parameter, the later has the last word.
        calendar: The years and the regions.
    """

    _spreads = True

    model: LifeCycle  # pyright: ignore[reportIncompatibleVariableOverride]
    tables: dict[str, Float[Array, "..."]]
    functions: Functions = eqx.field(static=True)
    conditions: Functions = eqx.field(static=True)
    reforms: tuple[str, ...] = eqx.field(static=True)
    calendar: Axes = eqx.field(static=True)
    cohort_stride: int = setting(1, minimum=1, doc="Solve one in so many cohorts")
    reform_stride: int = setting(1, minimum=1, doc="The same for the years of a reform")
    tolerance: float = setting(1e-10, minimum=0.0, doc="Largest error in a pool or a condition")
    max_steps: int = setting(60, minimum=1, doc="Most steps for the prices")
    event_bins: tuple[int, ...] = setting(BINS, doc="First periods of the event study's bins")
    derivative_tolerance: float | None = setting(
        None, minimum=0.0, formerly=None, doc="Relative, for a pool's derivatives; or tolerance"
    )
    reform_capacity: int | None = setting(
        None, minimum=0, formerly=None, doc="Room for distinct reforms; by default each region's"
    )

    @property
    def _leeway(self) -> float:
        """How far the moments may differ between schedules, which a checkpoint must allow."""
        return 10 * self.tolerance

    def _set_by(self, prefix: str) -> list[str]:
        """The family's parameters that the paths, the regions or one reform set."""
        names = (x.partition(".") for x in (*self.tables, *dict(self.functions)))
        timing = TIMING if prefix in self.reforms else ()
        return [name for head, _, name in names if head == prefix and name not in timing]

    def _frame(self) -> Frame:
        (years, ages, _, names), reforms = self.calendar, len(self.reforms)
        trees, regions = (len(names), 1) if self._set_by("region") else (1, len(names))
        # A reform comes into force during the lives of at most ages − 1 cohorts.
        distinct = min(x for x in (regions * reforms, self.reform_capacity) if x is not None)
        room = (ages - 1 + len(years)) * min(2**reforms, regions) + distinct * (ages - 1)
        strides = self.cohort_stride, self.reform_stride, True
        return Frame(
            ages, ORIGIN, ORIGIN + len(years) - 1, trees, regions, reforms, 1 + room, *strides
        )

    def _in_periods(self, name: str) -> tuple[Float[Array, " region"], Float[Array, " region"]]:
        """A reform's year and its news, in periods since the first year."""
        year, notice = (self.tables[f"{name}.{x}"] for x in TIMING)
        first, step = self.calendar.years[0], self.calendar.step
        return (year - first) / step, (year - notice - first) / step

    def _calendars(self) -> Calendar:
        frame = self._frame()
        both = jnp.array([self._in_periods(name) for name in self.reforms])
        both = both.reshape(frame.reforms, 2, frame.trees, frame.regions)
        return Calendar(*(ORIGIN + jnp.round(jax.lax.stop_gradient(both))).transpose(1, 2, 3, 0))

    def _first_prices(self) -> Prices:
        known = self.model.parameters()
        values = jnp.array([known[name].value for name, _ in self.conditions])
        return jnp.tile(values, (1 + len(self.calendar.years), 1))

    def _regional(self, tree: Int[Array, ""] | int) -> LifeCycle:
        """The family of one tree's regions, in the old steady state at its given prices."""
        return self.model._assign(
            {x: self.tables[f"region.{x}"][tree] for x in self._set_by("region")}
        )

    def _changes(
        self,
        family: LifeCycle,
        prices: Prices,
        period: Int[Array, ""],
        reformed: Bool[Array, " reform"],
    ) -> dict[str, Float[Array, "..."]]:
        """The parameters that may differ from a region's own, so many periods into the horizon."""
        family = family._assign({x: prices[0, i] for i, (x, _) in enumerate(self.conditions)})
        usual = {name: x.value for name, x in family.parameters().items()}
        functions, since = dict(self.functions), jnp.maximum(period, 0)
        year = self.calendar.years[0] + self.calendar.step * since

        def value(name: str, like: Array) -> Array:
            if name not in functions:
                table = self.tables[name]
                return (
                    table[jnp.minimum(since, len(table) - 1)] if name.startswith("path.") else table
                )
            with blaming(name):
                found = jnp.asarray(functions[name](family, year), float)
                if found.shape not in ((), like.shape):
                    raise InputError(
                        f"It returned shape {found.shape}, where {like.shape} is needed."
                    )
                return found

        row = prices[jnp.clip(period + 1, 0, len(prices) - 1)]
        found = {name: row[place] for place, (name, _) in enumerate(self.conditions)}
        for name in self._set_by("path"):
            share, path = self.tables[f"share.{name}"], value(f"path.{name}", usual[name])
            found[name] = jnp.where(
                period < 0, usual[name], share * path + (1 - share) * usual[name]
            )
        for place, reform in enumerate(self.reforms):
            for name in self._set_by(reform):
                new = value(f"{reform}.{name}", usual[name])
                found[name] = jnp.where(reformed[place], new, found.get(name, usual[name]))
        return found

    def _local(self) -> dict[str, Float[Array, "..."]]:
        """The family's parameters that may differ between regions."""
        known, prefixes = self.model.parameters(), ("region", *self.reforms)
        return {name: known[name].value for x in prefixes for name in self._set_by(x)}

    def _national(
        self, prices: Prices, period: Int[Array, ""], local: dict[str, Array]
    ) -> LifeCycle:
        """The family in one year, with stand-ins for the parameters that `_local` names."""
        family = self.model._assign({name: local[name] for name in self._set_by("region")})
        changes = self._changes(family, prices, period, jnp.zeros(len(self.reforms), bool))
        return family._assign(changes | local)

    def _cohort_sizes(self) -> Float[Array, "path_year age"]:
        """The size of the cohort of each age, in the old steady state and then in each year."""
        years, ages = len(self.calendar.years), self.calendar.ages
        return self.tables["cohort_size"][
            np.arange(years + 1)[:, None] + ages - 1 - np.arange(ages)
        ]
