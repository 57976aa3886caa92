"""What every model is made of. This room imports no other."""

from jaxmarriage.core import versions  # noqa: F401  (first, to explain a JAX that the rest fail on)

# isort: split
from jaxmarriage.core.errors import ConvergenceError as ConvergenceError
from jaxmarriage.core.errors import DataError as DataError
from jaxmarriage.core.errors import EstimationError as EstimationError
from jaxmarriage.core.errors import InputError as InputError
from jaxmarriage.core.errors import JaxMarriageError as JaxMarriageError
from jaxmarriage.core.errors import ModelWarning as ModelWarning
from jaxmarriage.core.errors import PrecisionError as PrecisionError
from jaxmarriage.core.errors import StorageError as StorageError
from jaxmarriage.core.errors import listing as listing
from jaxmarriage.core.errors import suggest as suggest
from jaxmarriage.core.internals.derivatives import with_derivative as with_derivative
from jaxmarriage.core.model.fields import Constraint as Constraint
from jaxmarriage.core.model.fields import Preset as Preset
from jaxmarriage.core.model.fields import parameter as parameter
from jaxmarriage.core.model.fields import setting as setting
from jaxmarriage.core.model.model import Model as Model
from jaxmarriage.core.model.panel import Panel as Panel
from jaxmarriage.core.model.panel import Sample as Sample
from jaxmarriage.core.model.part import Part as Part
from jaxmarriage.core.model.solution import Solution as Solution
from jaxmarriage.core.model.status import Status as Status
from jaxmarriage.core.precision import require_float64 as require_float64
from jaxmarriage.core.registry import submodules
from jaxmarriage.core.storage.archive import load as load
from jaxmarriage.core.storage.archive import save as save
from jaxmarriage.core.storage.atomic import atomic_write as atomic_write
from jaxmarriage.core.transforms.masking import spoil as spoil
from jaxmarriage.core.transforms.tracing import compiled as compiled
from jaxmarriage.core.transforms.tracing import is_traced as is_traced
from jaxmarriage.core.transforms.tracing import stop_gradient as stop_gradient

__getattr__ = submodules(__name__)
