"""A user's family, as it was when the stored files that name it were written. Never change it."""

import functools

import jax
import jax.numpy as jnp

import jaxmarriage as jm
from jaxmarriage import family as fm


class Workers(jm.Family):
    periods: int = jm.setting(3)
    discount_factor: jax.Array = jm.parameter(0.9)
    wage: jax.Array = jm.parameter(0.6)
    tax: jax.Array = jm.parameter(0.1)
    unilateral: jax.Array = jm.parameter(0.0)

    def choices(self, home):
        return {"works": (0, 1)} if home.has_woman else {}

    def taste_shocks(self, home):
        return fm.Logit(0.2)

    def resources(self, home):
        hers = self.wage * home.works if home.has_woman else 0.0
        return 0.5 + (1 - self.tax) * (home.has_man + hers)

    def utility(self, person, home):
        return jnp.log(home.spending) - (0.4 * home.works if person.is_woman else 0.0)

    def market(self, pair):
        return fm.Search(0.6)

    def courtship(self, pair):
        return fm.BothGain(sd=1.0)

    def separation(self, home):
        return fm.Either(self.unilateral, fm.BothGain(sd=0.5), fm.MutualConsent(sd=0.5))

    def observe(self, home):
        return {"married": fm.mean(home.married), "pay": fm.total(self.wage * home.works)}


def surplus(year, family):
    return family.tax * (1 + year["pay"]) - 0.1


@functools.cache
def economy():
    return jm.Cohorts(
        Workers(),
        (2000, 2005),
        regions=("early", "never"),
        paths={"wage": [0.7] * 6},
        reforms={"law": jm.Reform({"unilateral": 1.0}, year=[2001, None])},
        clearing={"tax": surplus},
    )
