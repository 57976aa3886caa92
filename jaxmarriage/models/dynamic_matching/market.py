"""One period's marriage market: singles' choices, and the matching that clears it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float

from jaxmarriage.numerics.grids.quadrature import gauss_hermite


class Choices(NamedTuple):
    """Log probabilities of the choices of those who enter a period single."""

    single: Float[Array, "*period people"]
    men: Float[Array, "*period man woman"]
    """ln P(J | I)."""
    women: Float[Array, "*period man woman"]
    """ln P(I | J)."""


def logit_choices(
    husband_utility: Float[Array, "*batch man woman"],
    wife_utility: Float[Array, "*batch man woman"],
) -> tuple[Float[Array, "*batch people"], Choices]:
    """The log-sum G(I) = ln(1 + Σ exp U(I, J)) and the logit P(J | I) = exp(U − G), by sex."""
    men = jnp.logaddexp(0.0, logsumexp(husband_utility, axis=-1))
    women = jnp.logaddexp(0.0, logsumexp(wife_utility, axis=-2))
    gain = jnp.concat([men, women], axis=-1)
    return gain, Choices(
        -gain, husband_utility - men[..., :, None], wife_utility - women[..., None, :]
    )


def choices_given_shares(
    surplus: Float[Array, "*period man woman"], share: Float[Array, "*#period man woman"]
) -> tuple[Float[Array, "*period people"], Choices]:
    """Mode `shares`: husbands get γZ and wives the rest, and θ is unknown at the wedding."""
    return logit_choices(share * surplus, (1 - share) * surplus)


def choices_seeing_quality(
    surplus: Float[Array, "man woman"],
    share: Float[Array, "man woman"],
    quality_sd: Float[Array, ""],
    nodes: int,
) -> tuple[Float[Array, " people"], Choices]:
    """Mode `emax`: G = E ln(1 + Σ exp(γ (Z + θ))), with one θ for all types of partner."""
    points, weights = gauss_hermite(nodes)
    gain, choices = choices_given_shares(surplus + quality_sd * points[:, None, None], share)
    averaged = (logsumexp(log.T + jnp.log(weights), axis=-1).T for log in choices)
    return jnp.dot(weights, gain), Choices(*averaged)


def fit_margins(
    attraction: Float[Array, "man woman"],
    root_available: Float[Array, " people"],
    last_root_stay: Float[Array, " people"],
) -> tuple[Float[Array, " people"], Float[Array, "man woman"]]:
    """One round of iterative proportional fitting in the market of Choo and Siow.

    The market clears when weddings are M = x y exp(Z/2), with x² + Σ M = a for each type of man
    and y² + Σ M = b for each type of woman. The round solves for x and then for y. It then
    multiplies x and divides y by the one factor that makes Σx² − Σy² = Σa − Σb. That changes no
    wedding, and removes the error that fitting is slowest to remove when nearly everyone marries.

    Args:
        attraction: exp(Z/2).
        root_available: √a and √b. Zero marks an absent type.
        last_root_stay: The last round's x/√a and y/√b, the roots of the chance of staying single.

    Returns:
        The new x/√a and y/√b, which are one for an absent type, and the weddings.
    """
    root_men, root_women = jnp.split(root_available, [len(attraction)])
    last_y = root_women * last_root_stay[len(attraction) :]

    def root_stay(offers: Array, root: Array) -> Array:
        half = jnp.where(root > 0, offers / jnp.where(root > 0, 2 * root, 1.0), 0.0)
        return 1 / (half + jnp.sqrt(1 + half**2))

    men = root_stay((attraction * last_y).sum(1), root_men)
    x = root_men * men
    women = root_stay((attraction * x[:, None]).sum(0), root_women)
    y = root_women * women

    men_left, women_left = (x**2).sum(), (y**2).sum()
    excess = (root_men**2).sum() - (root_women**2).sum()
    root = jnp.sqrt(excess**2 + 4 * men_left * women_left)
    # Of the two forms of the quadratic's root, take the one that does not cancel.
    factor = jnp.sqrt(
        jnp.where(excess > 0, root + excess, 2 * women_left)
        / jnp.where(excess > 0, 2 * men_left, root - excess)
    )
    men = jnp.where(root_men > 0, men * factor, 1.0)
    women = jnp.where(root_women > 0, women / factor, 1.0)
    return jnp.concat([men, women]), attraction * x[:, None] * y
