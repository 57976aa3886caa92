"""An import path that the manual has shown."""

from jaxmarriage.numerics.grids.egm import *  # noqa: F403
