"""The base of models that are built around another."""

from collections.abc import Mapping, Sequence
from typing import Self

from jaxmarriage.core.model.model import Model
from jaxmarriage.core.model.parameters import assign


class Wrapper(Model):
    """A model that leaves what to free, and its grids, to the `model` inside it."""

    model: Model

    def normalisations(self) -> Mapping[str, str]:
        return self.model.normalisations()

    def default_free(self) -> Sequence[str]:
        return self.model.default_free()

    def for_targets(self, names: Sequence[str]) -> Self:
        return assign(self, {"model": self.model.for_targets(names)})

    def refined(self) -> Self:
        return assign(self, {"model": self.model.refined()})

    def coarsened(self) -> Self:
        return assign(self, {"model": self.model.coarsened()})
