"""Small models to draw, and a reader of HTML."""

from html.parser import HTMLParser

import jax
import jax.numpy as jnp
import numpy as np

import jaxmarriage as jm

MARKUP = '<script>alert("x")</script> $\\nope$ {{ 1 + 1 }}'


class Hazards(jm.Model):
    marriage_rate: jax.Array = jm.parameter(0.1, lower=0.0, doc=MARKUP)
    divorce_rate: jax.Array = jm.parameter(0.05, lower=0.0)

    def labels(self):
        return {"duration": (1, 5, 10)}

    def axes(self):
        return {"survival": ("duration",)}

    def units(self):
        return {"survival": "Share of marriages", "duration": MARKUP}

    def moments(self):
        return {
            MARKUP: self.marriage_rate / (self.marriage_rate + self.divorce_rate),
            "survival": jnp.exp(-self.divorce_rate * jnp.array([1.0, 5.0, 10.0])),
        }


class Spells(jm.Model):
    rate: jax.Array = jm.parameter(0.1, above=0.0)

    def log_likelihood(self, data):
        return jnp.log(self.rate) - self.rate * data["years"]


class Page(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.source = page if isinstance(page, str) else page.read_text(encoding="utf-8")
        self.tags, self.text = [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


SERIES = list(jm.shi_figures.national())
AXES = {
    **dict.fromkeys(SERIES, ("year",)),
    **{f"assets_{name}_by_age": ("age_group",) for name in ("singles", "couples")},
    **{f"event_{name}": ("bin",) for name in jm.shi_figures.event_study()},
}
LABELS = {
    "year": range(1968, 2019),
    "age_group": jm.shi_figures.AGE_BINS,
    "bin": jm.shi_figures.EVENT_BINS,
    "cause": [f"long_named_cause_{i}" for i in range(40)],
}
SIZES = [len(LABELS[axis]) for (axis,) in AXES.values()]


def design():
    """Smooth effects on a few moments each. The last parameter repeats the first."""
    random = np.random.default_rng(0)
    blocks = [
        np.polynomial.legendre.legvander(np.linspace(-1, 1, size), 3)
        @ (random.normal(size=(4, 40)) * (random.random(40) < 0.2))
        for size in SIZES
    ]
    matrix = 0.02 * np.vstack(blocks)
    matrix[:, -1] = matrix[:, 0]
    matrix[:, -2] = matrix[:, 1] + 0.01 * matrix[:, -2]
    return matrix


class Wide(jm.Model):
    """The shape of the 50-state economy's estimate: 40 parameters and 899 moments."""

    effect: jax.Array = jm.parameter(np.linspace(0.5, 1.5, 40), axes=("cause",))

    def labels(self):
        return LABELS

    def axes(self):
        return AXES

    def units(self):
        return dict.fromkeys(SERIES, "Share of the group") | {"bin": "years since the reform"}

    def moments(self):
        cells = 0.4 + design() @ self.effect
        return dict(zip(AXES, jnp.split(cells, np.cumsum(SIZES)[:-1]), strict=True))
