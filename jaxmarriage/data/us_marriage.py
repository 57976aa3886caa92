"""An import path that the manual has shown."""

from jaxmarriage.data.us.us_marriage import *  # noqa: F403
