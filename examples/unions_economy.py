"""The cohorts of `unions.py` in regions: rising wages, staggered reforms and a balanced budget."""

from unions import Unions, fm, jm, jnp


class Taxed(Unions):
    def observe(self, home):
        his = self.wage_high**home.man.high * jnp.exp(self.wage_growth * home.age)
        hers = (
            home.works * self.female_wage * jnp.exp(self.experience_return * home.woman.experience)
        )
        earnings = {"his_earnings": fm.total(his, of="men"), "her_earnings": fm.total(hers)}
        return super().observe(home) | earnings


def surplus(year, family):
    revenue = family.tax * (year["his_earnings"] + year["her_earnings"])
    return revenue - family.benefit * year["single_mothers"]


def economy(family, last_year, reform_year, population, wage_rise, rise_years, balanced_budget):
    def wage(family, year):
        return family.female_wage * (1 + wage_rise * jnp.minimum((year + 1) / rise_years, 1))

    places = {"regions": range(len(population)), "population": population}
    history = {"reforms": {"law": jm.Reform({"unilateral": 1.0}, year=reform_year)}}
    history |= {
        "paths": {"female_wage": wage},
        "clearing": {"tax": surplus} if balanced_budget else {},
    }
    return jm.Cohorts(family, (0, last_year), **places, **history)
