"""The small family model that the main job estimates."""

from jaxmarriage.models.marriage_cohort.model import MarriageCohort

__all__ = ["MarriageCohort"]
