"""Auxiliary regressions with named coefficients: the same call on data and inside a model."""

import functools
from collections import OrderedDict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import DataError, InputError, Panel, is_traced, listing, require_float64
from jaxmarriage.core.model.display import align, preformatted
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.regressions import resampling
from jaxmarriage.estimation.regressions.clusters import (
    cluster_notes,
    nested_levels,
    singletons,
    singletons_note,
    two_way,
)
from jaxmarriage.estimation.regressions.columns import Columns
from jaxmarriage.estimation.regressions.least_squares import (
    LeastSquares,
    check_errors,
    least_squares,
)
from jaxmarriage.estimation.regressions.resampling import Rows
from jaxmarriage.estimation.results.tables import critical_value
from jaxmarriage.estimation.surveys.columns import Names, as_list
from jaxmarriage.estimation.surveys.design import design_of

if TYPE_CHECKING:
    import pandas as pd


class Regression(eqx.Module):
    """A regression's results, by name.

    Attributes:
        fit: The same results as arrays, with `observations`, `rank` and `r_squared`.
        names: The coefficients, in the order of `covariance`.
        outcome: What was explained.
        errors: The kind of covariance.
        notes: What a reader should know, such as rows left out.
        test: The kind of resampling behind the p-values, or None for Student's t.
        resampled: Those p-values.
    """

    fit: LeastSquares
    names: tuple[str, ...] = eqx.field(static=True)
    outcome: str = eqx.field(static=True)
    errors: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    test: str | None = eqx.field(static=True, default=None, metadata={"formerly": None})
    resampled: Float[np.ndarray, " coefficient"] | None = eqx.field(
        default=None, metadata={"formerly": None}
    )

    def _by_name(self, values: Float[Array, " coefficient"]) -> dict[str, Float[Array, ""]]:
        return OrderedDict(zip(self.names, values, strict=True))

    @property
    def estimates(self) -> dict[str, Float[Array, ""]]:
        """The coefficients; NaN for those in `undefined`."""
        return self._by_name(self.fit.coefficients)

    @property
    def standard_errors(self) -> dict[str, Float[Array, ""]]:
        return self._by_name(self.fit.standard_errors)

    @property
    def covariance(self) -> Float[Array, "coefficient coefficient"]:
        return self.fit.covariance

    @property
    def undefined(self) -> dict[str, str]:
        """Each coefficient that the data do not determine, and why."""
        flags = zip(self.names, self.fit.identified.tolist(), self.fit.empty.tolist(), strict=True)
        return {
            name: "empty: zero in every observation"
            if empty
            else "collinear with other regressors or the fixed effects"
            for name, identified, empty in flags
            if not identified
        }

    def moments(self, prefix: str = "") -> dict[str, Float[Array, ""]]:
        """The coefficients under the names `prefix + name`, for a model's moments or targets."""
        return OrderedDict((prefix + name, value) for name, value in self.estimates.items())

    def targets(self, prefix: str = "") -> Targets:
        """The coefficients as targets, with their covariance and its degrees of freedom."""
        freedom, rows = int(self.fit.degrees_of_freedom), int(self.fit.observations)
        if self.fit.effective_clusters is not None:
            freedom = np.clip(np.asarray(self.fit.effective_clusters) - 1, 1, freedom)
        return Targets(
            self.moments(prefix),
            covariance=self.covariance,
            degrees_of_freedom=freedom,
            observations=rows,
        )

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """Estimates, errors, p-values and intervals, from Student's t unless there is a `test`."""
        import pandas as pd
        from scipy import special

        estimates, errors = np.asarray(self.fit.coefficients), np.asarray(self.fit.standard_errors)
        freedom = int(self.fit.degrees_of_freedom)
        reach = critical_value(level, freedom) * errors
        with np.errstate(divide="ignore", invalid="ignore"):
            p_values = 2 * special.stdtr(freedom, -np.abs(estimates / errors))
        p_values = p_values if self.resampled is None else self.resampled
        columns = {"estimate": estimates, "standard_error": errors, "p_value": p_values}
        bounds = {"lower": estimates - reach, "upper": estimates + reach}
        return pd.DataFrame(columns | bounds, index=pd.Index(self.names, name="name"))

    def summary(self) -> str:
        """A table of the coefficients, with the sample and anything left out."""
        rows = [["", "estimate", "std. error", "p-value", "[95%", "interval]"]]
        for name, values in zip(self.names, self.to_frame().to_numpy(), strict=True):
            rows.append([name, *(f"{value:.4g}" for value in values)])
        fit = self.fit
        notes = [*self.notes, *(f"{name} is {why}." for name, why in self.undefined.items())]
        notes += [f"The p-values are from the {self.test} test."] * (self.test is not None)
        if fit.degrees_of_freedom < 1:
            notes.append("There are too few observations or clusters for standard errors.")
        heading = (
            f"Outcome: {self.outcome}. {int(fit.observations):,} observations, {int(fit.rank):,} "
            f"coefficients in all, R² {float(fit.r_squared):.4f}, {self.errors} errors."
        )
        return "\n".join([heading, align(rows, right=range(1, 6)), *notes])

    def __repr__(self) -> str:
        if is_traced(self.fit) or jnp.ndim(self.fit.coefficients) != 1:
            return f"Regression of {self.outcome} on {listing(self.names)} (traced or batched)"
        return self.summary()

    def _repr_html_(self) -> str:
        return preformatted(repr(self))


def regress(
    data: Any,
    outcome: str,
    regressors: str | Sequence[str] = (),
    *,
    weights: str | None = None,
    effects: str | Sequence[str] = (),
    intercept: bool = True,
    errors: str | None = None,
    clusters: Names | None = None,
    missing: str = "raise",
    strata: Names | None = None,
    lonely: str = "error",
    replicates: Names | None = None,
    replicate_method: str | float | None = None,
    count_nested: bool = False,
    test: str | None = None,
    draws: int = 999,
    seed: int = 0,
) -> Regression:
    """Weighted least squares, differentiable in the outcome, the regressors and the weights.

    Args:
        data: A DataFrame, a simulated `Panel`, or a dict of arrays that broadcast together. With
            a model's probability mass as the weights, the result is the population regression.
        outcome: The column to explain.
        regressors: The columns that explain it. One that is collinear with others, or always zero,
            gets NaN; `undefined` says why.
        weights: A column of non-negative weights. Only their ratios matter.
        effects: Columns of labels, each value of which gets a dummy that is not reported. They
            replace the intercept, and cannot be traced, because they set the number of dummies.
        intercept: Whether to add a constant, named "intercept".
        errors: "classical", "robust" or "clustered". The default is "clustered" if `clusters` is
            given, and "robust" otherwise.
        clusters: A column of cluster labels, or two for two-way clusters.
        missing: "drop" leaves out rows with a blank. With "raise", a blank in a row of positive
            weight is an error, or makes the result NaN under a transformation.
        strata: The survey's strata, in which the clusters are nested. This and the next three are
            as for `Targets.from_means`.
        lonely: What to do about a stratum with one cluster.
        replicates: Columns of replicate weights, or the stem of their names.
        replicate_method: How they were made.
        count_nested: Count fixed effects that are nested in the clusters among the coefficients,
            and keep rows that are alone in an effect, as Stata's `regress` and statsmodels do.
        test: "wild" takes the p-values from a wild cluster bootstrap.
        draws: Its number of draws.
        seed: Seeds them.

    Raises:
        InputError: For an unknown column or option.
        DataError: For blanks, text, infinities or negative weights.
    """
    require_float64()
    errors = errors or ("robust" if clusters is None else "clustered")
    check_errors(errors)
    resampling.check_test(test, draws, ("wild",))
    ways = as_list(clusters)
    surveyed = not (strata is None and replicates is None and replicate_method is None)
    if test and (surveyed or len(ways) > 1):
        raise InputError("test = 'wild' takes one way of clusters, and no strata or replicates.")
    if errors == "classical" and surveyed:
        raise InputError("errors = 'classical' would ignore the design. Leave errors= out.")
    if missing not in ("raise", "drop"):
        raise InputError(f"missing = {missing!r} is unknown. Use 'raise' or 'drop'.")
    regressors, effects = ([x] if isinstance(x, str) else list(x) for x in (regressors, effects))
    names = [*regressors, *(["intercept"] if intercept and not effects else [])]
    if not names or len(set(names)) < len(names):
        raise InputError(f"The coefficients would be {names}. Give at least one, and each once.")

    numeric = [outcome, *regressors, *([] if weights is None else [weights])]
    labelled = [*effects, *ways * (strata is None)]
    table = Columns(data, [*numeric, *labelled])
    numbers = {name: table.numbers(name) for name in numeric}
    codes = {name: table.codes(name) for name in labelled}
    weight = table.where_present(table.weights(weights))
    blanks = {name: column != column for name, column in numbers.items()}
    blanks |= {name: (column < 0) | blanks.get(name, False) for name, column in codes.items()}
    blanks = {name: blank & (weight != 0) for name, blank in blanks.items()}
    incomplete = functools.reduce(lambda first, second: first | second, blanks.values())
    notes = () if is_traced(incomplete) else _note_blanks(blanks, incomplete, missing)
    weight = jnp.where(incomplete, 0.0 if missing == "drop" else jnp.nan, weight)

    columns = [numbers[name] for name in regressors]
    columns += [np.ones(table.rows)] * (len(names) - len(regressors))
    design = jnp.column_stack([*columns, *(_dummies(name, codes[name]) for name in effects)])
    if effects and not (count_nested or surveyed or is_traced(weight)):
        alone = singletons([codes[name] for name in effects], np.asarray(weight) != 0)
        weight, notes = jnp.where(alone, 0.0, weight), (*notes, *singletons_note(alone))
    groups = [] if surveyed else [jnp.maximum(codes[name], 0) for name in ways]
    nested = 0
    if groups and not count_nested:
        nested = sum(nested_levels(codes[name], groups, weight > 0) for name in effects)
    kind, first = "robust" if surveyed else errors, groups[0] if groups else None
    rows = Rows(design, jnp.asarray(numbers[outcome]), weight)
    fit = _solve(*rows[:3], errors=kind, clusters=first, reported=len(names), nested=nested)
    if surveyed:
        frame = data if hasattr(data, "index") else _as_frame(data)
        survey = (clusters, strata, lonely, replicates, replicate_method)
        frame = frame if weights is None else frame.fillna({weights: 0.0})
        fit, errors = (
            resampling.under_design(fit, rows, design_of(frame, weights, *survey)),
            "design-based",
        )
    elif len(groups) > 1 and errors == "clustered":
        fit, errors = two_way(fit, rows, groups, nested), "two-way clustered"
    p_values = None
    if test:
        own = np.arange(table.rows) if first is None else first
        p_values = resampling.wild_p_values(fit, rows, own, draws, seed)
    names = tuple(map(str, names))
    notes = (*notes, *cluster_notes(fit, names, 'test="wild"' * (not test)))
    return Regression(fit, names, str(outcome), errors, notes, test, p_values)


_solve = jax.jit(least_squares, static_argnames=("errors", "reported"))


def _as_frame(data: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(data, Panel):
        raise InputError("A simulated panel has no design. Leave out strata= and replicates=.")
    return pd.DataFrame(dict(data))


def _note_blanks(
    blanks: dict[str, Bool[Array, " row"]], incomplete: Bool[Array, " row"], missing: str
) -> tuple[str, ...]:
    """Say how many rows have blanks, or refuse them."""
    count = int(np.sum(incomplete))
    if not count:
        return ()
    where = listing(repr(name) for name, blank in blanks.items() if np.any(blank))
    if missing == "raise":
        raise DataError(
            f"{count:,} rows have a blank in {where}; the first is at position "
            f"{int(np.argmax(incomplete))}. Fill them, or pass missing='drop'."
        )
    return (f"{count:,} rows with a blank in {where} are left out.",)


def _dummies(name: str, codes: Any) -> Float[np.ndarray, "row level"]:
    """One indicator for each value of a column of codes."""
    if is_traced(codes):
        raise InputError(
            f"effects = {name!r} is traced, so its number of values is unknown. Give it as a "
            "NumPy array, or put its dummies among the regressors."
        )
    levels = int(np.max(codes)) + 1
    if levels * len(codes) > 2e8:
        raise InputError(
            f"effects = {name!r} has {levels:,} values in {len(codes):,} rows, which is too many "
            "dummies to hold. Use coarser groups, or subtract the groups' means first."
        )
    return (np.asarray(codes)[:, None] == np.arange(levels)).astype(float)
