"""Named arrays as labelled pandas tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core.errors import InputError
from jaxmarriage.core.model.names import Layout

if TYPE_CHECKING:
    import pandas as pd


def layouts(arrays: Mapping[str, Any], model: Any) -> dict[str, Layout]:
    """Lay out named arrays, or their shapes, by the axes and labels that the model declares."""
    axes, labels = (model.axes(), model.labels()) if model is not None else ({}, {})
    return {
        name: Layout.of(name, array.shape, axes.get(name, ()), labels)
        for name, array in arrays.items()
    }


def cell_series(arrays: Mapping[str, Any], model: Any) -> "pd.Series":
    """Every cell of every array, indexed by its full name."""
    import pandas as pd

    names = [cell for layout in layouts(arrays, model).values() for cell in layout.cells()]
    values = np.concatenate([np.zeros(0), *(np.ravel(array) for array in arrays.values())])
    return pd.Series(values, index=pd.Index(names, name="name"))


def labelled_frame(name: str, array: Any, model: Any) -> "pd.DataFrame":
    """One array in long form, with one level of the index for each axis."""
    import pandas as pd

    if not hasattr(array, "shape"):
        raise InputError(f"{name} is a group of arrays. Reach its members as solution.{name}.")
    layout = layouts({name: array}, model)[name]
    frame = pd.DataFrame({name: np.ravel(array)})
    if layout.axes:
        levels = [axis or f"axis_{i}" for i, axis in enumerate(layout.axes)]
        index = pd.MultiIndex.from_product([list(x) for x in layout.labels], names=levels)
        frame.index = index if len(levels) > 1 else index.get_level_values(0)
    return frame
