"""Reading and writing users' tables, and the few public figures that the package embeds."""

from jaxmarriage.core.registry import submodules

__getattr__ = submodules(__name__)
