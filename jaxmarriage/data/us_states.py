"""An import path that the manual has shown."""

from jaxmarriage.data.us.us_states import *  # noqa: F403
