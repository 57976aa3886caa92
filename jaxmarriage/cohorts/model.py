"""`Cohorts`: any family model as an economy with history."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmarriage.cohorts import census, checks, equilibrium, inputs
from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.inputs import Reform
from jaxmarriage.cohorts.simulation import simulate
from jaxmarriage.cohorts.welfare import Welfare, welfare
from jaxmarriage.core import Constraint, InputError, Panel, Solution, registry, suggest
from jaxmarriage.core.model.fields import Domain, ParameterSpec
from jaxmarriage.core.model.names import Layout as Cells
from jaxmarriage.core.model.parameters import Parameter, assign
from jaxmarriage.core.model.part import replace_cells, settle
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.estimation.regressions.event_study import BINS, bin_labels, checked_bins
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.family.model import ByAge, LifeCycle
from jaxmarriage.family.steps.tally import groupings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS = (
    "cohort_stride",
    "reform_stride",
    "tolerance",
    "max_steps",
    "event_bins",
    "derivative_tolerance",
    "reform_capacity",
)
_AT_LEAST_ZERO = Domain(0.0, lower_open=False)
_OWN = {
    "population": ParameterSpec(_AT_LEAST_ZERO, doc="Weight in the nation", axes=("region",)),
    "cohort_size": ParameterSpec(Domain(0.0), doc="Weight among those alive", axes=("cohort",)),
    "year": ParameterSpec(
        Domain(upper_open=False), doc="First in force; inf: never", axes=("region",)
    ),
    "notice": ParameterSpec(_AT_LEAST_ZERO, doc="Years announced ahead", axes=("region",)),
    "share": ParameterSpec(doc="The share of its path's change that it makes"),
}


class CohortsSolution(Solution):
    """A solved economy of cohorts."""

    def __init__(self, *arguments: Any, **arrays: Any) -> None:
        super().__init__(*arguments, **arrays)

    def welfare(self, other: Solution) -> Welfare:
        """The rise in spending here that each cohort would value as much as living in `other`.

        It follows each cohort's actual history, surprises included, from the first year or from
        entry. Spending rises by one share in every household, while statuses, choices and savings
        stay as they were. A fall of over 33% or a rise of over 49% is NaN.
        """
        return welfare(self, other)

    def map(self, moment: str, year: float | None = None, **options: Any) -> "Figure":
        """Draw a moment on the map of the United States, if the regions are its states.

        Args:
            moment: The name of a moment that is one number a year.
            year: By default, the last.
            **options: As for `jm.report.tile_map`.
        """
        return registry.plotter("cohorts", "plot_map")(self, moment, year, **options)


class Cohorts(History):
    """Overlapping cohorts of one family model, in regions, with a history.

    The economy rests in a steady state at the family's parameters. At the start of the first year
    everybody learns the paths, and each region is later surprised by its own reforms, or told of
    them. The method is that of Shi, *Understanding the Evolution of Labor and Marriage Markets from
    1968 to 2018*.

    The family's parameters keep their names. The economy's own are "population", "cohort_size",
    "region.x", "path.x" and "share.x", and for a reform named law "law.year", "law.notice" and
    "law.x". All can be replaced and swept.

    Args:
        family: A `jm.Family`, or another model that its engine solves.
        years: The first and the last year.
        regions: Their names, or a dict from each name to its own parameters.
        population: Each region's weight, as a list or a dict. By default they are equal.
        cohort_size: Each cohort's weight, from the old steady state's oldest to the last.
        paths: By parameter, its value in each year, or a function of the family and the year.
        reforms: Each a `jm.Reform`, by name.
        clearing: By parameter, a function of one year's national moments and family. In each year
            the parameter takes the value at which that function is zero.
        cohort_stride: Solve one in so many cohorts, and interpolate the rest.
        reform_stride: The same for the years in which regions make a reform.
        tolerance: The largest error to accept in a pool of singles or a condition.
        max_steps: The most steps for the prices.
        event_bins: The first period of each bin of the event study; the reform's own is 1.
        derivative_tolerance: The relative error to accept in the derivatives of a pool. A search
            needs no less than 0.02. By default it is `tolerance`.
        reform_capacity: Room for so many distinct reforms, which spares memory if regions share
            their years. By default each region may have its own.
    """

    def __init__(
        self,
        family: LifeCycle,
        years: Any,
        *,
        regions: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("all",),
        population: Any = 1.0,
        cohort_size: Any = 1.0,
        paths: Mapping[str, Any] | None = None,
        reforms: Mapping[str, Reform] | None = None,
        clearing: Mapping[str, Callable[..., Any]] | None = None,
        cohort_stride: int = 1,
        reform_stride: int = 1,
        tolerance: float = 1e-10,
        max_steps: int = 60,
        event_bins: Sequence[int] = BINS,
        derivative_tolerance: float | None = None,
        reform_capacity: int | None = None,
    ) -> None:
        if not isinstance(family, LifeCycle):
            raise InputError(
                f"family is a {type(family).__name__}. Pass a jm.Family with no reform of its own, "
                "and give reforms to Cohorts."
            )
        named = {"paths": paths, "reforms": reforms, "clearing": clearing}
        for name in [name for name, x in named.items() if not isinstance(x, Mapping | None)]:
            raise InputError(f"{name} is a {type(named[name]).__name__}. Pass a dict, by name.")
        known, axes = (
            family.parameters(),
            inputs.make_axes(Layout(family._family()).ages, years, regions),
        )
        tables, functions = inputs.read(
            known, axes, regions, paths or {}, reforms or {}, clearing or {}
        )
        for name, value in {"population": population, "cohort_size": cohort_size}.items():
            tables[name] = inputs.table(name, value, axes, known, None)
        self.model, self.tables, self.calendar = family, tables, axes
        self.functions, self.conditions = tuple(functions.items()), tuple((clearing or {}).items())
        self.reforms, self.event_bins = tuple(reforms or ()), checked_bins(event_bins)
        self.cohort_stride, self.reform_stride = cohort_stride, reform_stride
        self.tolerance, self.max_steps = tolerance, max_steps
        self.derivative_tolerance, self.reform_capacity = derivative_tolerance, reform_capacity

    def __check_init__(self) -> None:
        checked_bins(self.event_bins)
        self.axes()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "tables" not in vars(self):
            raise AttributeError(name)
        if name in self.tables:
            return self.tables[name]
        if name not in vars(self.model) and name not in self.model.parameters():
            raise AttributeError(f"Cohorts has no {name!r}. The family's methods are under .model.")
        return getattr(self.model, name)

    def only(self, *forces: str) -> Self:
        """The economy in which only the named paths move, and only the named reforms are made."""
        paths = self._set_by("path")
        for name in [name for name in forces if name not in (*paths, *self.reforms)]:
            hint = suggest(name, (*paths, *self.reforms))
            raise InputError(f"{name!r} is neither a path nor a reform. {hint}")
        off = {f"share.{name}": 0.0 for name in paths if name not in forces}
        return self.replace(
            off | {f"{name}.year": None for name in self.reforms if name not in forces}
        )

    def decompose(self) -> dict[str, Solution]:
        """The baseline, and the transition under each path and each reform alone."""
        forces = (*self._set_by("path"), *self.reforms)
        return {"baseline": self.solve(), **{name: self.only(name).solve() for name in forces}}

    def parameters(self) -> dict[str, Parameter]:
        found, axes = self.model.parameters(), self.calendar
        labels = {"region": axes.regions, "cohort": axes.cohorts}
        for name, value in self.tables.items():
            prefix, _, inner = name.partition(".")
            own = _OWN.get(inner if prefix in self.reforms and inner in inputs.TIMING else prefix)
            if own is not None:
                found[name] = Parameter(own, value, Cells.of(name, value.shape, own.axes, labels))
                continue
            base, years = found[inner], axes.years_from(0, len(value) if prefix == "path" else 0)
            extra = {"path": {"year": years}, "region": {"region": axes.regions}}.get(prefix, {})
            cells = Cells(name, (*extra, *base.layout.axes), (*extra.values(), *base.layout.labels))
            found[name] = Parameter(replace(base.spec, axes=cells.axes, rank=None), value, cells)
        return found

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a checked copy. A table by region takes a dict that changes some regions."""
        changes, known = {**(changes or {}), **more}, self.model.parameters()
        own = {x: y for x, y in changes.items() if x.partition("[")[0] in self.tables}
        settings = {name: changes[name] for name in _SETTINGS if name in changes}
        rest = {x: y for x, y in changes.items() if x not in own and x not in settings}
        for name in [x.partition("[")[0] for x in rest]:
            if name in self._set_by("region") or name in dict(self.functions):
                other = f"region.{name}" if name in known else "the parameters that it reads"
                raise InputError(f"{name} cannot be changed in this economy. Change {other}.")
            if name not in known and name.partition(".")[0] in (
                "path",
                "share",
                "region",
                *self.reforms,
            ):
                raise InputError(
                    f"The economy has no parameter {name!r}. {suggest(name, self.tables)}"
                )
        found = assign(
            self, {"model": self.model.replace(rest) if rest else self.model, **settings}
        )
        ages = Layout(found.model._family()).ages
        if len(ages) != self.calendar.ages or not np.allclose(np.diff(ages), self.calendar.step):
            raise InputError("The ages set the calendar. Build a new Cohorts to change them.")
        settle(found, list(settings))
        for name, value in own.items():
            if name in self.tables:
                table = inputs.table(name, value, self.calendar, known, found.tables[name])
                found = found._assign({name: table})
            else:
                found = replace_cells(found, name, np.inf if value is None else value)
        found.validate()
        return found

    def _assign(self, values: Mapping[str, Any]) -> Self:
        tables = OrderedDict((name, values.get(name, x)) for name, x in self.tables.items())
        model = self.model._assign({name: x for name, x in values.items() if name not in tables})
        return assign(self, {"model": model, "tables": tables})

    def labels(self) -> dict[str, Sequence[Any]]:
        axes, layout = self.calendar, Layout(self.model._family())
        own = {"year": axes.years, "region": axes.regions, "cohort": axes.cohorts}
        sexes = tuple(sex for sex, person in PEOPLE.items() if person in layout.people)
        return {**groupings(layout), **own, "sex": sexes, "bin": bin_labels(self.event_bins)}

    def axes(self) -> dict[str, tuple[str, ...]]:
        person = ("cohort", "sex")
        welfare = {"welfare_by_sex": person, "welfare_by_region": ("region", *person)}
        return ByAge(
            {**shapes(_describe, self).axes, **welfare, "marriage_residual": ("region", "year")}
        )

    def units(self) -> Mapping[str, str]:
        return self.model.units()

    def constraints(self) -> dict[str, Constraint]:
        return checks.constraints(self)

    def normalisations(self) -> dict[str, str]:
        found = {
            f"{x}.{y}": "it is a whole number of years" for x in self.reforms for y in inputs.TIMING
        }
        found |= {x: f"each region has its own, in region.{x}" for x in self._set_by("region")}
        found |= {name: "it clears its condition" for name, _ in self.conditions}
        return {**self.model.normalisations(), **found}

    def refined(self) -> Self:
        """The family's finer grids, with no stride."""
        return assign(super().refined(), {"cohort_stride": 1, "reform_stride": 1})

    def coarsened(self) -> Self:
        """The family's coarser grids, with most lanes interpolated."""
        cheaper = {"cohort_stride": 3, "reform_stride": 4, "tolerance": 1e-7}
        return assign(
            super().coarsened(), {x: max(y, getattr(self, x)) for x, y in cheaper.items()}
        )

    def for_targets(self, names: Sequence[str]) -> Self:
        return self

    def _memory_needed(self) -> float:
        return equilibrium.memory_needed(self)

    def initial_guess(self) -> equilibrium.Guess:
        return equilibrium.cold_start(self)

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)

    def warnings(self, solution: Solution) -> list[str]:
        return checks.warnings(self, solution)

    def _solve(self, guess: equilibrium.Guess) -> Solution:
        status, moments, guess, diagnostics = equilibrium.find_equilibrium(self, guess)
        return CohortsSolution(status, moments, guess=guess, diagnostics=diagnostics)

    def _simulate(  # pyright: ignore[reportIncompatibleMethodOverride]
        self,
        solution: Solution,
        key: PRNGKeyArray,
        n: int,
        sex: str = "women",
        cohorts: Sequence[float] | None = None,
    ) -> Panel:
        """Whole lives of the `cohorts`, named by year of entry; by default all in the moments."""
        # Lives need the choices of every lane.
        whole = assign(self, {"cohort_stride": 1, "reform_stride": 1})
        solution = whole.solve(solution.guess) if self._frame().strided else solution
        return simulate(jax.lax.stop_gradient(whole), solution.guess, key, n, sex, cohorts)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class _Description:
    """The axes of the moments, which `shapes` remembers."""

    axes: dict[str, tuple[str, ...]]


def _describe(economy: History) -> _Description:
    return _Description(census.axes(economy))
