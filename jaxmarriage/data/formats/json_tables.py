"""Tables in JSON and JSON Lines."""

import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import binary
from jaxmarriage.data.options import ReadOptions

_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.S)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SPACE = re.compile(r"\s*")


def read_json(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read records, columns, pandas's layouts, or an object from names to values or rows."""
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    steps = np.where(opens, np.int8(1), np.int8(-1))
    options.limits.check("nesting", int(steps.cumsum(dtype=np.int32).max(initial=0)))
    documents = _documents(data.decode())
    notes: list[str] = []
    records = _records(documents[0] if len(documents) == 1 else documents, expected, notes)
    names = list(dict.fromkeys(name for record in records for name in record))
    options.limits.check("columns", len(names))
    options.limits.check("decompressed_bytes", 8 * len(names) * len(records))
    for number, record in enumerate(records, 1):
        for name, value in record.items():
            if isinstance(value, dict | list):
                raise DataError(
                    f"row {number} has a list or an object under {cells.show(name)}. Give one "
                    'value per cell, as in [{"name": "married[year=1950]", "value": 0.8}].'
                )
    columns = {name: [record.get(name) for record in records] for name in names}
    table = binary.from_frame(pd.DataFrame(columns, dtype=object), options)
    table.notes += notes
    return table


def _documents(text: str) -> list[Any]:
    """Decode one JSON value, or several in a row."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for key, value in pairs:
            if key in record:
                raise DataError(f"the key {cells.show(key)} appears twice in one object. Keep one.")
            record[key] = value
        return record

    decoder, documents, at = json.JSONDecoder(object_pairs_hook=unique, strict=False), [], 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except DataError:
            raise
        except (ValueError, RecursionError) as error:
            raise DataError(
                f"it is not valid JSON: {error}. JSON has double quotes, no comments and no "
                'comma before a closing bracket. Pass format="csv" if it is a text table.'
            ) from error
        documents.append(document)
    return documents


def _records(content: Any, expected: Collection[str], notes: list[str]) -> list[dict[Any, Any]]:
    """Bring any of the layouts to one object per row."""
    if isinstance(content, list) and content:
        if all(isinstance(row, dict) for row in content):
            return content
        if all(isinstance(row, list) for row in content):
            return _zip_rows(content[0], content[1:])
    if not isinstance(content, dict) or not content:
        raise DataError('it holds no table. Give a list of rows, as in [{"year": 1950, ...}].')
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        records, index = _zip_rows(content["columns"], content["data"]), content.get("index")
        if isinstance(index, list) and len(index) == len(records) and isinstance(index[0], str):
            return [{"": name, **record} for name, record in zip(index, records, strict=True)]
        return records
    values = list(content.values())
    lists = [key for key in content if isinstance(content[key], list)]
    if len(lists) == 1 and content[lists[0]] and isinstance(content[lists[0]][0], dict):
        if others := [repr(key) for key in content if key not in (lists[0], "schema")]:
            notes.append(f"The rows are under {lists[0]!r}; {cells.listing(others)} went unread.")
        return _records(content[lists[0]], expected, notes)
    if len(lists) == len(values):
        if len(set(map(len, values))) > 1:
            lengths = cells.listing(f"{key!r} has {len(content[key])}" for key in content)
            raise DataError(f"its columns differ in length: {lengths}. Write null for a gap.")
        return [dict(zip(content, row, strict=True)) for row in zip(*values, strict=True)]
    known = {*map(cells.header_key, content)}.intersection(expected)
    if not all(isinstance(value, dict) for value in values):
        if len(known) > 1:
            return [content]
        return [
            {"": name, **(value if isinstance(value, dict) else {"value": value})}
            for name, value in content.items()
        ]
    inner = list(dict.fromkeys(key for value in values for key in value))
    numbered = inner == [str(at) for at in range(len(inner))]
    if numbered or len(known) > len({*map(cells.header_key, inner)}.intersection(expected)):
        return [
            {**({} if numbered else {"": key}), **{c: content[c].get(key) for c in content}}
            for key in inner
        ]
    return [{"": name, **row} for name, row in content.items()]


def _zip_rows(names: list[Any], rows: list[Any]) -> list[dict[Any, Any]]:
    if not rows or len(set(map(str, names))) < len(names):
        raise DataError("it needs distinct column names, and rows below them.")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise DataError(f"row {number} does not have one value for each of {len(names)} names.")
    return [dict(zip(map(str, names), row, strict=True)) for row in rows]
