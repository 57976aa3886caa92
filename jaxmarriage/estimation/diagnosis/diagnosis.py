"""`jm.diagnose`: what the data pin down, by which moments, and what they do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxmarriage.core import InputError, Model, registry
from jaxmarriage.core.devices.choice import Devices, find_mesh
from jaxmarriage.core.model.frames import cell_series
from jaxmarriage.core.model.result import Result
from jaxmarriage.core.transforms.sharding import using
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.diagnosis import profiles, verdicts
from jaxmarriage.estimation.diagnosis.identification import Identification
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.estimator import choose_optimiser
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.results.conclusion import conclude
from jaxmarriage.estimation.results.estimate import errors_of
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search.derivative_check import check_start, derivative_mismatch
from jaxmarriage.estimation.search.optimiser import Outcome
from jaxmarriage.estimation.search.search import Search, limits

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Identification, Result):
    """Local identification at a point. Print it for the findings in words.

    "Scale-free" divides each parameter by its effect on the fit, so that the Gauss–Newton Hessian
    has a unit diagonal and nothing depends on units.

    Attributes:
        fit: The fit, or for a model without one, the same record at its current values.
        exact_hessian: The objective's exact Hessian, or None if it was not asked for.
    """

    # What `diagnose` was given. They belong to a machine, so they are not saved.
    _devices: ClassVar[Devices] = None
    _memory_budget: ClassVar[float] = MEMORY_BUDGET

    def slices(
        self,
        names: Sequence[str] | None = None,
        *,
        points: int = 11,
        width: float = 0.2,
        time_budget: float | None = None,
        devices: Devices = None,
    ) -> "pd.DataFrame":
        """The objective and every moment as one parameter moves and the rest stay.

        The column `distance` is Shi's: the objective if the point's own moments were the data.

        Args:
            names: The parameters to move. By default, all.
            points: The number of values of each.
            width: How far to move each way, as a share of the parameter's size.
            time_budget: Seconds, after which the remaining points are NaN.
            devices: Share the points among these. By default, those given to `diagnose`.
        """
        grids = self._grids(names, points, width * self.fit.problem.free.scale(self.fit.x))
        search = Search(self.fit.problem, **limits(time_budget, None))
        with using(self._devices if devices is None else devices):
            return profiles.slices(search, self.fit.x, grids)

    def profiles(
        self,
        names: Sequence[str] | None = None,
        *,
        points: int = 7,
        width: float = 3.0,
        optimiser: Any = None,
        max_evaluations: int | None = None,
        time_budget: float | None = None,
        devices: Devices = None,
    ) -> "pd.DataFrame":
        """The least objective as one parameter moves and the rest are re-estimated.

        Where `finished` is False the search stopped short, so the objective is an upper bound.

        Args:
            names: The parameters to move. By default, all.
            points: The number of values of each.
            width: How far to move each way, in standard errors; where there is none, or it is
                larger, in tenths of the parameter's size.
            optimiser: As for `estimate`, such as `GaussNewton(tolerance=1e-3, max_steps=2)`.
            max_evaluations: The most solves and derivatives for each value.
            time_budget: Seconds, after which the remaining values are NaN.
            devices: Share Jacobian columns among these. By default, those given to `diagnose`.
        """
        fit = self.fit
        unit = np.fmin(errors_of(fit), 0.1 * fit.problem.free.scale(fit.x))
        grids = self._grids(names, points, width * unit)
        usual = None if fit.smooth else "nelder-mead"
        chosen = choose_optimiser(usual if optimiser is None else optimiser, fit.problem)
        allowed = limits(time_budget, max_evaluations)
        allowed.setdefault("max_evaluations", 2000 * len(fit.x))
        search = Search(fit.problem, memory_budget=self._memory_budget, **allowed)
        with using(self._devices if devices is None else devices):
            return profiles.profiles(search, fit, grids, chosen)

    def to_frame(self) -> "pd.DataFrame":
        """Each parameter's value, standard error, verdict, and the moments that move it most."""
        return verdicts.by_parameter(self)

    def summary(self) -> str:
        """The findings, in words."""
        return verdicts.summary(self)

    def plot(self, **options: Any) -> "Figure":
        """Draw the diagnosis: `kind="overview"`, `"slices"`, `"profiles"`, `"moments"` or `"grid"`.

        `table=` takes slices or profiles that are already computed.
        """
        return registry.plotter("diagnosis", "plot_diagnosis")(self, **options)

    def __repr__(self) -> str:
        return self.summary()

    def _grids(self, names: Sequence[str] | None, points: int, reach: Vector) -> dict[int, Vector]:
        free, x = self.fit.problem.free, self.fit.x
        if points < 2 or not np.all(reach >= 0):
            raise InputError(f"points = {points} must be at least 2, and width must be positive.")
        entries = map(free.position, [names] if isinstance(names, str) else names or self.names)
        offsets = np.linspace(-1, 1, points)
        return {
            i: np.unique(np.clip(x[i] + reach[i] * offsets, free.lower[i], free.upper[i]))
            for i in entries
        }


def diagnose(
    subject: Fit | Model,
    targets: Any = None,
    free: Any = None,
    weights: Any = None,
    *,
    exact: bool = True,
    memory_budget: float = MEMORY_BUDGET,
    devices: Devices = None,
) -> Diagnosis:
    """Find what the data identify, at a fit or at a model's current values.

    Args:
        subject: A fit, or a model that need not be estimated and may be under-identified.
        targets: For a model: targets, or names of moments. By default, all that are defined.
        free: For a model: the parameters, as for `estimate`.
        weights: For a model: as for `Problem`.
        exact: Also compute the exact Hessian, which costs a compilation and one pass a parameter.
        memory_budget: Bytes for one chunk of a Jacobian's or Hessian's columns, on each device.
        devices: Share those columns, and any slices, among these, named as for `Model.solve`.
    """
    mesh = find_mesh(devices)
    if isinstance(subject, Fit):
        if not (targets is None and free is None and weights is None):
            raise InputError(
                "A fit has its own targets, free and weights. To change them, pass fit.model."
            )
        fit = subject
    elif isinstance(subject, Model):
        with using(mesh):
            fit = _unfitted(subject, targets, free, weights, memory_budget)
    else:
        raise InputError(f"jm.diagnose takes a fit or a model, not {subject!r}.")
    hessian = fit.hessian
    if hessian is None and exact and fit.smooth:
        with using(mesh):
            search = Search(fit.problem)
            search.solve(fit.x)
            hessian = np.asarray(fit.problem.hessian(fit.x, memory_budget, guess=search.guess))
    usable = hessian is not None and np.isfinite(hessian).all()
    diagnosis = Diagnosis(fit, hessian if usable else None)
    vars(diagnosis).update(_devices=mesh, _memory_budget=memory_budget)
    return diagnosis


def _unfitted(model: Model, targets: Any, free: Any, weights: Any, memory_budget: float) -> Fit:
    if targets is None or isinstance(targets, str | list | tuple):
        own = Targets(cell_series(model.moments(), model), missing="drop")
        targets = (
            own
            if targets is None
            else own.select(*([targets] if isinstance(targets, str) else targets))
        )
    if free is None:
        free = model.default_free() or list(model.parameters())
    search = Search(Problem.unchecked(model, targets, free, weights), memory_budget=memory_budget)
    check_start(search)
    start = search.problem.start
    smooth = not derivative_mismatch(search, start)
    return conclude(search, Outcome(start, "the model was not estimated"), "none", smooth, None)
