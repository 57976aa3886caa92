"""Solutions, sweeps, fits and diagnoses as tables in a notebook."""

from typing import Any

import numpy as np

from jaxmarriage.core import Solution, is_traced
from jaxmarriage.core.model.display import NO_MATHS
from jaxmarriage.core.model.wrapper import Wrapper
from jaxmarriage.estimation import Diagnosis, Fit
from jaxmarriage.parallel import Sweep
from jaxmarriage.report import summaries
from jaxmarriage.report.markup import fill

_MOST_ROWS = 100


def render_for_notebook(subject: Solution | Sweep | Fit | Diagnosis) -> str | None:
    """HTML with no figure and no script. What is traced or batched gives None, for its `repr`."""
    if isinstance(subject, Fit):
        title, sections = f"Fit of {_name(subject.model)}", [summaries.estimates(subject)]
        sections += [] if subject.moments is None else [summaries.misfit(subject)]
    elif isinstance(subject, Diagnosis):
        title = f"Diagnosis of {_name(subject.fit.model)}"
        sections = [summaries.identification(subject)]
    elif is_traced(subject) or subject.model is None:
        return None
    elif isinstance(subject, Sweep) and np.ndim(subject.converged) == 1:
        title, sections = f"Sweep of {_name(subject.model)}", [summaries.points(subject)]
    elif isinstance(subject, Solution) and np.ndim(subject.converged) == 0:
        title, sections = f"Solution of {_name(subject.model)}", [summaries.moments(subject)]
    else:
        return None
    return fill("notebook.html", sections, _MOST_ROWS, title=title, no_maths=NO_MATHS)


def _name(model: Any) -> str:
    return _name(model.model) if isinstance(model, Wrapper) else type(model).__name__
