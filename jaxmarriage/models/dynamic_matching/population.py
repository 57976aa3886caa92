"""One sex of the cohort: who enters, and what they get from being single."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, InputError, Part, parameter, setting
from jaxmarriage.models.dynamic_matching.primitives import ORDERS, Types


class Population(Part):
    """The men or the women of a cohort.

    Latent type 0 is the reference: its extra flow is zero and its share is the remainder, so
    `latent_flow` and `latent_share` list types 1, 2, … only.
    """

    education: tuple[Any, ...] = setting(("low", "medium", "high"), doc="Education labels")
    flow_starts: tuple[int, ...] = setting((0,), doc="First period of each row of single_flow")
    latent_types: int = setting(1, minimum=1, doc="Number of permanent unobserved types")

    entrants: Float[Array, " education"] = parameter(
        1.0, lower=0.0, axes=("education",), doc="Mass entering never married"
    )
    divorced_entrants: Float[Array, " education"] = parameter(
        0.0, lower=0.0, axes=("education",), doc="Mass entering previously married"
    )
    single_flow: Float[Array, "from_period education"] = parameter(
        0.0, axes=("from_period", "education"), symbol="μ", doc="Utility of a period single"
    )
    latent_flow: Float[Array, " latent_type"] = parameter(
        0.0, axes=("latent_type",), symbol="η", doc="Extra utility of a period single"
    )
    latent_share: Float[Array, " latent_type"] = parameter(
        0.3, above=0.0, below=1.0, axes=("latent_type",), symbol="q", doc="Share of entrants"
    )
    flow: Float[Array, "period type"] | None = parameter(
        None, axes=("period", "type"), symbol="φ", doc="Any single flow, in place of μ + η"
    )

    def __check_init__(self) -> None:
        names, starts = self.education, self.flow_starts
        if not isinstance(names, tuple) or not names or len(set(map(str, names))) < len(names):
            raise InputError(
                f"education = {names!r} must list distinct labels, such as ('low', 'high')."
            )
        whole = isinstance(starts, tuple) and all(isinstance(start, int) for start in starts)
        if not whole or starts[:1] != (0,) or any(a >= b for a, b in itertools.pairwise(starts)):
            raise InputError(
                f"flow_starts = {starts!r} must be whole periods that rise from 0, such as "
                "(0, 5, 10). Give range(periods) for one row of single_flow in each period."
            )

    def labels(self) -> Mapping[str, Sequence[Any]]:
        traits = itertools.product(self.education, ORDERS, range(self.latent_types))
        shown = 3 if self.latent_types > 1 else 2
        return {
            "education": self.education,
            "from_period": self.flow_starts,
            "latent_type": tuple(range(1, self.latent_types)),
            "type": tuple("/".join(map(str, trait[:shown])) for trait in traits),
        }

    def constraints(self) -> Mapping[str, Constraint]:
        return {
            "somebody enters": Constraint(
                self.cohort_size > 0,
                "Give some education level a positive mass.",
                {"entrants": self.entrants},
            ),
            "latent type 0 keeps a share": Constraint(
                self.latent_share.sum() < 1 - 1e-12,
                "List the shares of types 1, 2, … only; type 0 has the remainder.",
                {"latent_share": self.latent_share},
            ),
        }

    @property
    def types(self) -> Types:
        """The numbers of education levels and latent types."""
        return Types(len(self.education), self.latent_types)

    @property
    def cohort_size(self) -> Float[Array, ""]:
        """The mass of all entrants."""
        return (self.entrants + self.divorced_entrants).sum()

    def latent_distribution(self) -> Float[Array, " latent"]:
        """q: the shares of all latent types, type 0 included."""
        return jnp.append(1 - self.latent_share.sum(), self.latent_share)

    def entrants_by_type(self) -> Float[Array, " type"]:
        """The singles who enter period 0. Latent types are independent of observed traits."""
        observed = jnp.stack([self.entrants, self.divorced_entrants], axis=1)
        return jnp.ravel(observed[..., None] * self.latent_distribution())

    def flow_by_type(self, periods: int) -> Float[Array, "period type"]:
        """The flow of a single, φ(t, I) = μ(t, e) + η(u)."""
        if self.flow is not None:
            return jnp.broadcast_to(self.flow, (periods, self.types.size))
        education, _, latent = self.types.traits()
        row = np.searchsorted(self.flow_starts, np.arange(periods), side="right") - 1
        return self.single_flow[row[:, None], education] + jnp.append(0.0, self.latent_flow)[latent]
