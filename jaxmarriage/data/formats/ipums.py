"""IPUMS's fixed-width extracts, laid out by their DDI codebook."""

import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from jaxtyping import UInt8

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import files
from jaxmarriage.data.formats.statistical import labelled
from jaxmarriage.data.options import ReadOptions

_CODE = re.compile(r"(?m)(?:^|Codes)\s*(-?\d[\d,]*\.?\d*)\s*=\s*(\S.*)")
_GAP = re.compile(r"(?i)\W*(N\.?I\.?U|N/A|missing|unknown|not in universe|not reported|refused)")
_REMEDY = (
    "Download the extract's DDI codebook from IPUMS, and put it beside the data under the same "
    "name with .xml, or pass codebook=."
)


class _Variable(NamedTuple):
    name: str
    start: int
    end: int
    decimals: int
    is_text: bool
    records: list[str]
    labels: dict[str, str]
    gaps: dict[float, str]


def codebook_of(path: Path, options: ReadOptions) -> Path | None:
    """The codebook that was named, or that lies beside a `.dat` file."""
    if options.codebook is not None:
        return Path(options.codebook).expanduser()
    name = files.unpacked_name(path)
    beside = name.with_suffix(".xml")
    if (name.suffix.lower() == ".dat" or options.format == "ipums") and beside.is_file():
        with beside.open("rb") as file:
            return beside if b"codeBook" in file.read(4096) else None
    return None


def refuse_without_codebook(path: Path, data: bytes, options: ReadOptions) -> None:
    """Refuse what looks like an extract, or a codebook given in its place."""
    if b"<codeBook" in data[:4096] and data.lstrip().startswith(b"<"):
        raise DataError("it is a codebook. Give the extract's .dat or .dat.gz file.")
    lines = data[:4096].splitlines()[:3]
    bare = all(re.fullmatch(rb"[A-Z]?\d{2}[\d-]{6}[\w -]*", line) for line in lines)
    suffix = files.unpacked_name(path).suffix.lower()
    told = options.format or options.names or options.separator
    if options.format == "ipums" or (bare and suffix == ".dat" and not told):
        raise DataError(f"it is a fixed-width extract, which has no column names. {_REMEDY}")


def read_ipums(data: bytes, codebook: Path, options: ReadOptions) -> RawTable:
    """Read an extract. In a hierarchical one, each person gets their household's variables."""
    variables, marker, encoding = _read_codebook(codebook, options)
    options.limits.check("columns", len(variables))
    lines = [line.rstrip() for line in data.rstrip(b"\r\n\x1a ").splitlines()]
    width = max(variable.end for variable in variables)
    options.limits.check("decompressed_bytes", len(lines) * max(width, 8 * len(variables)))
    grid = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
    kinds = np.full(len(lines), "")
    if marker is not None:
        kinds = _field(grid, next(x for x in variables if x.name == marker)).astype(str)
    _check_lengths(np.fromiter(map(len, lines), int), kinds, variables, codebook)
    present = list(dict.fromkeys(kinds.tolist()))
    own = options.record or ("P" if "P" in present else present[-1])
    if own not in present:
        offered = cells.listing(map(repr, present)) if marker else "none, being rectangular"
        raise DataError(f"record = {own!r} is not among its record types: {offered}.")
    rows = np.flatnonzero(kinds == own)
    sources = {own: rows}
    for parent in [x for x in ("P", "H") if x in present[: present.index(own)]]:
        sources[parent] = np.maximum.accumulate(
            np.where(kinds == parent, np.arange(len(kinds)), 0)
        )[rows]

    columns, labels, blanked = {}, {}, []
    for variable in variables:
        source = next(
            (x for kind, x in sources.items() if not kind or kind in variable.records), None
        )
        if source is None or variable.name == marker:
            continue
        values = _values(_field(grid, variable)[source], variable, options.encoding or encoding)
        used = {code: text for code, text in variable.gaps.items() if (values == code).any()}
        if used and options.value_labels:
            values = np.where(np.isin(values, list(used)), np.nan, values)
            blanked.append(f"{variable.name} ({', '.join(map(cells.spell, used))})")
        columns[variable.name], labels[variable.name] = values, _labels(variable)
    table = labelled(pd.DataFrame(columns), labels, options)
    if blanked:
        table.notes.append(
            f"The codebook's codes for no value were made missing: {cells.listing(blanked)}. "
            "value_labels=False keeps all codes."
        )
    return table


def _read_codebook(path: Path, options: ReadOptions) -> tuple[list[_Variable], str | None, str]:
    """The variables, any that marks each record's type, and the encoding."""
    try:
        root = ElementTree.fromstring(files.read_bytes(path, options.limits))
        variables = [_variable(element) for element in root.findall(".//{*}dataDscr/{*}var")]
        if not variables:
            raise ValueError("it lists no variables")
    except (DataError, ElementTree.ParseError, LookupError, ValueError, AttributeError) as error:
        raise DataError(f"the codebook {path} cannot be read ({error}). {_REMEDY}") from error
    group, kind = (
        root.find(".//{*}fileStrc[@type='hierarchical']/{*}recGrp"),
        root.find(".//{*}fileType"),
    )
    marker = None if group is None else group.get("recidvar", "RECTYPE")
    if marker is not None and marker not in [variable.name for variable in variables]:
        raise DataError(f"the codebook {path} does not describe {marker}. {_REMEDY}")
    return variables, marker, "latin-1" if kind is None else kind.get("charset", "latin-1")


def _variable(element: Any) -> _Variable:
    place, form = element.find("{*}location").attrib, element.find("{*}varFormat")
    is_text = form is not None and form.get("type") == "character"
    codes = [] if is_text else _CODE.findall(element.findtext("{*}codInstr", ""))
    decimals = int(element.get("dcml", 0))
    return _Variable(
        element.get("name") or element.attrib["ID"],
        int(place["StartPos"]) - 1,
        int(place["EndPos"]),
        decimals,
        is_text,
        element.get("rectype", "").split(),
        {
            x.findtext("{*}catValu", "").strip(): x.findtext("{*}labl", "")
            for x in element.findall("{*}catgry")
        },
        {
            _amount(code.replace(",", ""), decimals): text
            for code, text in codes
            if _GAP.match(text)
        },
    )


def _amount(code: str, decimals: int) -> float:
    return float(code) if "." in code else int(code) / 10**decimals


def _labels(variable: _Variable) -> dict[Any, str]:
    """Labels by code. Those that only repeat their code, as ages' do, mark a column of numbers."""
    if variable.is_text:
        return variable.labels
    given = {
        _amount(c, variable.decimals): x for c, x in variable.labels.items() if cells.is_number(c)
    }
    plain = {code for code, text in given.items() if cells.readings(text)[0] == code}
    return (
        {c: x for c, x in given.items() if c not in plain} if len(plain) > len(given) / 2 else given
    )


def _field(grid: UInt8[np.ndarray, "row byte"], variable: _Variable) -> np.ndarray:
    block = np.ascontiguousarray(grid[:, variable.start : variable.end])
    return block.view(f"S{block.shape[1]}").ravel()


def _values(field: np.ndarray, variable: _Variable, encoding: str) -> np.ndarray:
    field = np.char.strip(field)
    blank = field == b""
    try:
        if variable.is_text:
            return np.char.decode(field, encoding).astype(object)
        if variable.end - variable.start > 18 and not variable.decimals:
            return field.astype(str).astype(object)  # An identifier beyond 64 bits.
        whole = np.where(blank, b"0", field).astype(np.int64)
    except (ValueError, LookupError) as error:
        raise DataError(
            f"{variable.name} cannot be read ({error}). Check that the codebook is this extract's."
        ) from error
    scaled = whole / 10**variable.decimals if variable.decimals else whole
    return np.where(blank, np.nan, scaled) if blank.any() else scaled


def _check_lengths(
    lengths: np.ndarray, kinds: np.ndarray, variables: list[_Variable], codebook: Path
) -> None:
    """Refuse a codebook that belongs to another extract, or a file that is cut short."""
    for kind in np.unique(kinds):
        own = [x for x in variables if not kind or kind in x.records]
        # Blank fields at the end of a line are trimmed, so it may stop between two fields.
        inside = [n for x in own if not x.is_text for n in range(x.start + 1, x.end)]
        wrong = (kinds == kind) & (
            np.isin(lengths, [0, *inside]) | (lengths > max(x.end for x in variables)) | (not own)
        )
        if own and not own[-1].is_text and lengths[kinds == kind].max() < max(x.end for x in own):
            wrong = kinds == kind
        for at in np.flatnonzero(wrong)[:1]:
            raise DataError(
                f"line {at + 1} has {lengths[at]} characters, which does not fit {codebook.name}."
                " The file is cut short, or the codebook is another's. Download both again."
            )
