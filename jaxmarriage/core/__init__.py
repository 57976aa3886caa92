"""What every model is made of. This room imports no other."""

from jaxmarriage.core import versions  # noqa: F401  (first, to explain a JAX that the rest fail on)

# isort: split
from jaxmarriage.core.errors import (
    ConvergenceError,
    DataError,
    EstimationError,
    InputError,
    JaxMarriageError,
    ModelWarning,
    PrecisionError,
    StorageError,
    listing,
    suggest,
)
from jaxmarriage.core.internals.derivatives import with_derivative
from jaxmarriage.core.model.fields import Constraint, Preset, parameter, setting
from jaxmarriage.core.model.model import Model
from jaxmarriage.core.model.panel import Panel, Sample
from jaxmarriage.core.model.part import Part
from jaxmarriage.core.model.solution import Solution
from jaxmarriage.core.model.status import Status
from jaxmarriage.core.precision import require_float64
from jaxmarriage.core.storage.archive import load, save
from jaxmarriage.core.storage.atomic import atomic_write
from jaxmarriage.core.transforms.masking import spoil
from jaxmarriage.core.transforms.tracing import compiled, is_traced, stop_gradient

__all__ = [
    "Constraint",
    "ConvergenceError",
    "DataError",
    "EstimationError",
    "InputError",
    "JaxMarriageError",
    "Model",
    "ModelWarning",
    "Panel",
    "Part",
    "PrecisionError",
    "Preset",
    "Sample",
    "Solution",
    "Status",
    "StorageError",
    "atomic_write",
    "compiled",
    "is_traced",
    "listing",
    "load",
    "parameter",
    "require_float64",
    "save",
    "setting",
    "spoil",
    "stop_gradient",
    "suggest",
    "with_derivative",
]
