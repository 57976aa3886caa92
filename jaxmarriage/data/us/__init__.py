"""The few public US figures that the package embeds, each with its source."""
