"""The cohorts of `unions.py` in regions: rising wages, staggered reforms and a balanced budget."""

from unions import Unions, fm, jm, jnp


class Taxed(Unions):
    def observe(self, home):
        his = self.wage_high**home.man.high * jnp.exp(self.wage_growth * home.age)
        hers = self.female_wage * jnp.exp(self.experience_return * home.woman.experience)
        earnings = {"his_pay": fm.total(his, of="men"), "her_pay": fm.total(hers * home.works)}
        return super().observe(home) | earnings


def surplus(year, family):
    revenue = family.tax * (year["his_pay"] + year["her_pay"])
    return revenue - family.benefit * year["single_mothers"]


def economy(family, last_year, reform_year, population, wage_rise, rise_years, balanced_budget):
    def wage(family, year):
        return family.female_wage * (1 + wage_rise * jnp.minimum((year + 1) / rise_years, 1))

    law = jm.Reform({"unilateral": 1.0}, year=reform_year)
    history = {"paths": {"female_wage": wage}, "reforms": {"law": law}}
    history |= {"clearing": {"tax": surplus}} if balanced_budget else {}
    places = {"regions": range(len(population)), "population": population}
    return jm.Cohorts(family, (0, last_year), **places, **history)
