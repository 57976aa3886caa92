"""What solutions, sweeps, fits and diagnoses share."""

from os import PathLike

from jaxmarriage.core import registry
from jaxmarriage.core.storage import archive


class Result:
    """Something that can be saved, and that a notebook shows as tables."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write this with its model and any data, for `jm.load`."""
        archive.save(self, path)

    def _repr_html_(self) -> str | None:
        return registry.find("report", "render_for_notebook")(self)
