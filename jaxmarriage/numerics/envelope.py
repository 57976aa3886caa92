"""An import path that the manual has shown."""

from jaxmarriage.numerics.grids.envelope import *  # noqa: F403
