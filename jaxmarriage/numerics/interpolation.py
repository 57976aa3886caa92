"""An import path that the manual has shown."""

from jaxmarriage.numerics.grids.interpolation import *  # noqa: F403
