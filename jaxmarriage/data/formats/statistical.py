"""The files of Stata, SPSS, SAS and R, as codes with their value labels beside them."""

import io
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import files
from jaxmarriage.data.formats.binary import extra, from_frame, library
from jaxmarriage.data.options import ReadOptions


def labelled(frame: pd.DataFrame, labels: Mapping[Any, Mapping], options: ReadOptions) -> RawTable:
    """A table with the labels of its columns' codes, unless the user wants the codes."""
    table = from_frame(frame, options)
    for name, own in labels.items():
        if options.value_labels and own:
            whole = {x: int(x) for x in own if not isinstance(x, str) and float(x).is_integer()}
            table.labels[name] = {whole.get(code, code): text for code, text in own.items()}
    return table


def read_stata(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a `.dta` file. Before Stata 14, one does not say how its text is encoded."""
    from pandas.io.stata import StataReader

    with library("a Stata file"), StataReader(io.BytesIO(data)) as reader:
        options.limits.check("columns", len(reader.variable_labels()))
        frame = reader.read(convert_categoricals=False)
        # pandas has no public map from columns to label sets, and refuses repeated labels.
        sets, set_names = reader.value_labels(), reader._lbllist
    labels = {name: sets.get(key, {}) for name, key in zip(frame.columns, set_names, strict=True)}
    notes: list[str] = []
    if data.startswith(b"<stata_dta>") and data[28:31] != b"117":
        if (options.encoding or "utf8").lower().replace("-", "") != "utf8":
            notes.append("encoding= has no effect, since Stata 14 and later write UTF-8.")
    else:
        columns = [name for name in frame.columns if frame[name].dtype.kind == "O"]
        texts = {x for name in columns for x in frame[name].unique()}
        texts |= {x for own in labels.values() for x in own.values()}
        if doubtful := sorted(x for x in texts if isinstance(x, str) and not x.isascii()):
            # pandas took them for Latin-1, which gives the bytes back.
            stored = "\0".join(doubtful).encode("latin-1")
            decoded = files.to_utf8(stored, options.encoding, notes).decode().split("\0")
            right = dict(zip(doubtful, decoded, strict=True))
            labels = {n: {c: right.get(x, x) for c, x in own.items()} for n, own in labels.items()}
            frame = frame.assign(**{n: frame[n].map(lambda x: right.get(x, x)) for n in columns})
    table = labelled(frame, labels, options)
    table.notes += notes
    return table


def read_spss(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a `.sav` file. The codes that it declares missing are missing."""
    return _read(extra("pyreadstat", "an SPSS file").read_sav, "an SPSS file", data, options)


def read_sas(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a `.sas7bdat` or transport file."""
    readers = extra("pyreadstat", "a SAS file")
    read = readers.read_xport if data.startswith(b"HEADER") else readers.read_sas7bdat
    return _read(read, "a SAS file", data, options)


def _read(read: Any, kind: str, data: bytes, options: ReadOptions) -> RawTable:
    with library(kind):
        about = read(io.BytesIO(data), metadataonly=True, encoding=options.encoding)[1]
        options.limits.check("columns", about.number_columns)
        options.limits.check(
            "decompressed_bytes", 8 * about.number_columns * (about.number_rows or 0)
        )
        frame, about = read(
            io.BytesIO(data), encoding=options.encoding, dates_as_pandas_datetime=True
        )
    return labelled(frame, about.variable_value_labels, options)


def read_r(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a data frame from an `.rds` file or a saved workspace."""
    rdata = extra("rdata", "an R file")
    found: list[tuple[Any, Mapping]] = []

    def with_labels(values: Any, attributes: Mapping[str, Any]) -> Any:
        """A column of haven's, as R users get from Stata, SPSS and IPUMS files."""
        values, codes = pd.Series(np.asarray(values)), attributes.get("labels")
        values = values.mask(values.isin(np.asarray(attributes.get("na_values", []))))
        if "na_range" in attributes:
            values = values.mask(values.between(*np.asarray(attributes["na_range"])))
        if codes is not None:
            names = next(iter(codes.coords.values())).values.tolist()
            pairs = zip(codes.values.tolist(), names, strict=True)
            found.append((values.to_numpy(), {code: text for code, text in pairs if code == code}))
        return values.to_numpy()

    def dated(unit: str) -> Any:
        return lambda values, _: pd.to_datetime(np.ma.filled(values * 1.0, np.nan), unit=unit).array

    def data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
        frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
        frame.attrs = {
            str(n): own
            for n, x in columns.items()
            for y, own in found
            if np.ndim(x) and isinstance(x, np.ndarray) and np.shares_memory(x, y)
        }
        return frame

    kinds = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dated("D"), "POSIXct": dated("s")}
    kinds |= dict.fromkeys(("haven_labelled", "haven_labelled_spss"), with_labels)
    with library("an R data file"), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        content = rdata.conversion.convert(
            parsed, kinds | {"data.frame": data_frame}, default_encoding=options.encoding or "utf-8"
        )
    given = content if isinstance(content, Mapping) else {"": content}
    frames = {str(name): x for name, x in given.items() if isinstance(x, pd.DataFrame)}
    names, chosen = list(frames), options.sheet
    if isinstance(chosen, int) and 1 <= chosen <= len(names):
        chosen = names[chosen - 1]
    if not frames:
        raise DataError("it holds no data frame. Save one, as in saveRDS(as.data.frame(x), path).")
    if chosen not in frames and (chosen is not None or len(names) > 1):
        raise DataError(
            f"its data frames are {cells.listing(map(repr, names))}. Choose one with sheet=."
        )
    frame = frames[str(chosen or names[0])]
    labels, frame.attrs = frame.attrs, {}
    return labelled(frame, labels, options)
