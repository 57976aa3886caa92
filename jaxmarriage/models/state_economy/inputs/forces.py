"""The paths of the four driving forces."""

from jaxtyping import Array, Float

from jaxmarriage.core import Part, parameter
from jaxmarriage.numerics.special.distributions import incomplete_beta

PARTS = ("old", "new", "shape_a", "shape_b")


class Force(Part):
    """A quantity that moves from one steady level to another (Shi, Appendix D.2)."""

    old: Float[Array, ""] = parameter(0.0, doc="Level in the old steady state")
    new: Float[Array, ""] = parameter(0.0, doc="Level once the change is complete")
    shape_a: Float[Array, ""] = parameter(1.0, above=0.0, symbol="a", doc="Higher starts later")
    shape_b: Float[Array, ""] = parameter(1.0, above=0.0, symbol="b", doc="Higher ends sooner")

    def path(self, progress: Float[Array, " year"]) -> Float[Array, "... year"]:
        """old + (new − old)·I(progress; a, b), with I the regularised incomplete beta function."""
        share = incomplete_beta(progress, self.shape_a, self.shape_b)
        return self.old + (self.new - self.old) * share


class PositiveForce(Force):
    """A force that must stay positive: a price or a variance."""

    old: Float[Array, ""] = parameter(1.0, above=0.0, doc="Level in the old steady state")
    new: Float[Array, ""] = parameter(1.0, above=0.0, doc="Level once the change is complete")
