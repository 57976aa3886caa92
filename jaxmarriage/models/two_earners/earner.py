"""One sex's tastes, wages and human capital."""

from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, Part, parameter

Scalar = Float[Array, ""]


class Earner(Part):
    """The tastes and wages of one sex, married or single. The defaults are the women's."""

    risk_aversion: Scalar = parameter(
        1.5, above=0.0, symbol="ρ", doc="Curvature in private consumption"
    )
    leisure_weight: Scalar = parameter(
        4.999406816995448, above=0.0, symbol="φ", doc="Weight of leisure"
    )
    leisure_curvature: Scalar = parameter(
        1.3324480597774213, above=0.0, symbol="η", doc="Curvature in leisure"
    )
    home_weight: Scalar = parameter(
        4.278388973914815, above=0.0, symbol="λ", doc="Weight of the home good"
    )
    log_wage: Scalar = parameter(
        2.464669952493994, symbol="b", doc="Log hourly wage, of the mean type with no capital"
    )
    type_sd: Scalar = parameter(
        0.6723111676278033, lower=0.0, symbol="s", doc="S.d. of log wages across types"
    )
    capital_return: Scalar = parameter(
        0.07976667288327649, symbol="γ", doc="Log wage gain from a unit of human capital"
    )
    capital_sd: Scalar = parameter(
        0.1, lower=0.0, symbol="σ_K", doc="S.d. of the log shock to human capital"
    )
    start_capital: Scalar = parameter(
        0.0, lower=0.0, symbol="K0", doc="Human capital in the first period"
    )

    def constraints(self) -> dict[str, Constraint]:
        curvatures = {
            "risk_aversion": self.risk_aversion,
            "leisure_curvature": self.leisure_curvature,
        }
        return {
            f"{name} differs from one": Constraint(
                value != 1, "Utility divides by one less it. Use 0.999 or 1.001.", {name: value}
            )
            for name, value in curvatures.items()
        }


def typical_man() -> Earner:
    """The authors' values for men."""
    return Earner(
        leisure_weight=5.459580778614492,
        leisure_curvature=1.293448998637414,
        log_wage=2.6927057137250956,
        capital_return=0.11417603919724942,
    )
