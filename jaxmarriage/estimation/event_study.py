"""An import path that the manual has shown."""

from jaxmarriage.estimation.regressions.event_study import *  # noqa: F403
