"""An import path that the manual has shown."""

from jaxmarriage.data.us.shi_figures import *  # noqa: F403
