"""An import path that the manual has shown."""

from jaxmarriage.core.transforms.sharding import *  # noqa: F403
