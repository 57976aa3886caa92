"""DataFrames and Parquet files, and what the readers of other binary files share."""

import contextlib
import importlib
import io
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from jaxmarriage.core import DataError, InputError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.options import ReadOptions


@contextlib.contextmanager
def library(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into our error."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"it is damaged, or is not {kind} ({type(error).__name__}: {str(error)[:200]}). "
            'Export it again, or pass format="csv" if it is text.'
        ) from error


def extra(module: str, kind: str) -> Any:
    """Import a library of the `surveys` extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(f"{kind} needs {module}: pip install 'jaxmarriage[surveys]'.") from error


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Name each column by one string. An index of names, or with a name, becomes columns."""
    index = frame.index
    if any(index.names) or (len(index) and index.dtype.kind not in "iu"):
        repeated = all(name in frame.columns for name in index.names)
        labels = [name or "" for name in index.names]
        frame = frame.reset_index(drop=repeated, allow_duplicates=True, names=labels)  # pyright: ignore[reportAssignmentType]
    names = [
        " ".join(filter(None, map(cells.spell, name if isinstance(name, tuple) else [name])))
        for name in frame.columns
    ]
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)


def as_flat(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A user's table or Series, flattened for writing."""
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a DataFrame, from .to_frame().")
    return flatten(frame)


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    """Number the rows of a DataFrame from 1."""
    options.limits.check("columns", frame.shape[1])
    frame = flatten(frame).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if options.last_row or options.skip_rows:
        frame = frame.iloc[: options.last_row].drop(index=list(options.skip_rows), errors="ignore")
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(at, frame.iloc[:, at].cat.remove_unused_categories())
    return RawTable(frame, options)


def read_parquet(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a Parquet file, once its metadata show that it fits the limits."""
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError("Parquet needs pyarrow: pip install 'jaxmarriage[parquet]'.") from error
    with library("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        options.limits.check("columns", about.num_columns)
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        options.limits.check(
            "decompressed_bytes", max(stored, about.num_rows * about.num_columns * 8)
        )
        frame = file.read().to_pandas()
    return from_frame(frame, options)
