"""Small models, written as a user would, with closed forms to test against."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxmarriage as jm


class Hazards(jm.Model):
    marriage_rate: jax.Array = jm.parameter(0.1, lower=0.0)
    divorce_rate: jax.Array = jm.parameter(0.05, lower=0.0)

    def moments(self):
        return {"married": self.marriage_rate / (self.marriage_rate + self.divorce_rate)}


class Market(jm.Model):
    """singles = crowding * singles**2 + entry, which has no root if 4 * crowding * entry > 1."""

    entry: jax.Array = jm.parameter(0.2, above=0.0, symbol="e", doc="New singles")
    crowding: jax.Array = jm.parameter(0.5, lower=0.0)
    unused: jax.Array = jm.parameter(1.0)
    max_steps: int = jm.setting(200, minimum=1)

    def constraints(self):
        total = self.entry + self.crowding
        return {"small market": jm.Constraint(total < 10, "Lower entry.", {"total": total})}

    def solve(self, guess):
        singles, status = jm.fixed_point(
            lambda s: self.crowding * s**2 + jnp.sqrt(self.entry) ** 2,
            0.0 if guess is None else guess,
            tolerance=1e-13,
            max_steps=self.max_steps,
        )
        moments = {"singles": singles, "meetings": singles**2}
        return jm.Solution(status, moments, guess=singles, stock=singles)


def singles(entry, crowding):
    return (1 - jnp.sqrt(1 - 4 * crowding * entry)) / (2 * crowding)


class Spouse(jm.Part):
    patience: jax.Array = jm.parameter(0.9, above=0.0, below=1.0)


class Couple(jm.Model):
    wife: Spouse = eqx.field(default_factory=Spouse)
    husband: Spouse = eqx.field(default_factory=Spouse)
    cost: jax.Array = jm.parameter(1.0, lower=0.0, axes=("duration",))
    durations: int = jm.setting(3, minimum=1)
    scheme: str = jm.setting("exact", choices=("exact", "paper"))

    @classmethod
    def presets(cls):
        return {"long": jm.Preset("Five years", {"durations": 5, "wife.patience": 0.5})}

    def labels(self):
        return {"duration": range(1, self.durations + 1), "sex": ("men", "women")}

    def axes(self):
        return {"value": ("sex", "duration")}

    def normalisations(self):
        return {"cost[duration=1]": "it sets the unit"}

    def moments(self):
        patience = jnp.stack([self.husband.patience, self.wife.patience])
        return {"value": patience[:, None] ** jnp.arange(1, self.durations + 1) * self.cost}


class Linear(jm.Model):
    """Moments `design @ slopes + loading * level`, so that estimation is least squares."""

    slopes: jax.Array = jm.parameter([1.0, 1.0])
    level: jax.Array = jm.parameter(0.0)
    design: jax.Array = jm.parameter([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -2.0]])
    loading: jax.Array = jm.parameter([1.0, 1.0, 2.0, -1.0])

    def moments(self):
        return {"y": self.design @ self.slopes + self.loading * self.level}
