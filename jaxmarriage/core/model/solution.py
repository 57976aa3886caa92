"""What solving a model returns."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxmarriage.core import registry
from jaxmarriage.core.errors import InputError, listing, suggest
from jaxmarriage.core.model import frames
from jaxmarriage.core.model.result import Result
from jaxmarriage.core.model.status import Status
from jaxmarriage.core.transforms.tracing import is_traced

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Solution(eqx.Module, Result):
    """A model's equilibrium: its status, its moments, and named arrays, reached as attributes.

    Attributes:
        status: How the solve ended. `converged`, `residual` and `steps` are shortcuts to it.
        guess: What `solve(guess=...)` takes as a warm start. It carries no gradient.
        arrays: The named arrays. Like the moments, they are NaN if the solve failed.
        diagnostics: Named arrays that keep their values after a failure, such as residuals.
        model: The model that was solved.
    """

    status: Status
    guess: PyTree
    arrays: dict[str, PyTree]
    diagnostics: dict[str, PyTree]
    named_moments: dict[str, Float[Array, "..."]]
    model: Any

    __getattribute__ = object.__getattribute__  # as in `Part`

    def __init__(
        self,
        status: Status | None = None,
        moments: Mapping[str, ArrayLike] | None = None,
        *,
        guess: PyTree = None,
        diagnostics: Mapping[str, PyTree] | None = None,
        **arrays: PyTree,
    ) -> None:
        if not isinstance(status, Status):
            raise InputError(
                f"Solution needs status=, not {status!r}. Pass the status that jm.fixed_point or "
                "jm.find_root returned, or jm.Status.direct() for a closed form."
            )
        for name in (*arrays, *(diagnostics or {})):
            if name in ("model", "arrays") or hasattr(Solution, name):
                raise InputError(
                    f"A Solution keeps the name {name!r} for itself. Rename the array."
                )
        self.status = status
        self.guess = guess
        # JAX sorts the keys of a plain dict; these keep the order in which they were given.
        self.arrays = OrderedDict(arrays)
        self.diagnostics = OrderedDict(diagnostics or {})
        self.named_moments = as_moments({} if moments is None else moments)
        self.model = None

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the inputs were valid and the residual met the tolerance."""
        return self.status.converged

    @property
    def residual(self) -> Float[Array, "..."]:
        """The largest absolute residual."""
        return self.status.residual

    @property
    def steps(self) -> Int[Array, "..."]:
        """Evaluations of the equilibrium condition."""
        return self.status.steps

    def moments(self) -> dict[str, Float[Array, "..."]]:
        """The moments, by name."""
        return dict(self.named_moments)

    def __getitem__(self, name: str) -> Any:
        found = {**self.named_moments, **self.diagnostics, **self.arrays}
        if name not in found:
            raise InputError(f"The solution has nothing named {name!r}. {suggest(name, found)}")
        return found[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "named_moments" not in vars(self):
            raise AttributeError(name)
        try:
            return self[name]
        except InputError as error:
            raise AttributeError(str(error)) from None

    def to_frame(self, name: str | None = None) -> "pd.DataFrame":
        """One array or moment, indexed by its labels; by default every cell of every moment."""
        if name is None:
            return frames.cell_series(self.named_moments, self.model).to_frame("value")
        return frames.labelled_frame(name, self[name], self.model)

    def plot(self, **options: Any) -> "Figure":
        """Draw the model's standard figure."""
        return registry.plotter(type(self.model), "plot_solution")(self, **options)

    def __repr__(self) -> str:
        if is_traced(self.status) or jnp.ndim(self.converged):
            state = "traced or batched"
        else:
            verdict = "converged" if self.converged else "NOT converged"
            state = f"{verdict}, residual {float(self.residual):.2g}, {int(self.steps)} steps"
        return (
            f"Solution of {type(self.model).__name__}: {state}\n"
            f"  moments: {listing(self.named_moments, 30)}\n"
            f"  arrays: {listing([*self.arrays, *self.diagnostics], 30)}"
        )


def as_moments(moments: Mapping[str, ArrayLike]) -> dict[str, Float[Array, "..."]]:
    """Float64 arrays by name, in an order that survives `jit`."""
    if not isinstance(moments, Mapping):
        raise InputError(
            f"Moments must be a dict of named arrays, not {type(moments).__name__}. "
            'Return, say, {"married": share}.'
        )
    return OrderedDict((name, jnp.asarray(x, dtype=jnp.float64)) for name, x in moments.items())
