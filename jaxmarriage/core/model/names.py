"""One spelling for the cells of moments and parameters: `college[sex=men,year=1980]`."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxmarriage.core.errors import InputError, suggest

_CELL = re.compile(r"(?P<base>[^\[\]]+)\[(?P<selectors>.*)\]")
_COMMA = re.compile(r",(?=\s*(?:[^\W\d][^,=<>]*=|\d+\s*(?:,|$)))(?!(?<=\d,)(?<!\d{4},)\d{3}\b)")
"""A comma before an axis or a position. Any other is part of a label, as in `income=$25,000`."""


def label_text(label: Any) -> str:
    """Spell a label so that 1980, 1980.0 and "1980" are the same."""
    text = str(label).strip()
    try:
        return f"{float(text):.12g}" if "_" not in text else text
    except ValueError:
        return text


def split_name(name: str) -> tuple[str, list[tuple[str, str]]]:
    """Split `never[sex=men]` into its base and (axis, label) pairs. A position has axis ""."""
    match = _CELL.fullmatch(name.strip())
    if match is None:
        return name.strip(), []
    pairs = []
    for selector in (
        _COMMA.split(match["selectors"]) if "=" in name else match["selectors"].split(",")
    ):
        axis, _, label = selector.partition("=") if "=" in selector else ("", "", selector)
        pairs.append((axis.strip(), label_text(label.strip().strip("'\""))))
    return match["base"].strip(), pairs


@dataclass(frozen=True)
class Layout:
    """The axes and labels of one named array. An axis without labels is named ""."""

    name: str
    axes: tuple[str, ...]
    labels: tuple[tuple[Any, ...], ...]

    @classmethod
    def of(
        cls, name: str, shape: Sequence[int], axes: Sequence[str], labels: Mapping[str, Sequence]
    ) -> "Layout":
        """Lay out an array; axes that were not declared, at the end, count positions."""
        names = (*axes, *[""] * (len(shape) - len(axes)))
        found = tuple(
            tuple(np.asarray(labels[axis], dtype=object).tolist())
            if axis in labels
            else tuple(range(size))
            for axis, size in zip(names, shape, strict=False)
        )
        if len(axes) > len(shape) or tuple(map(len, found)) != tuple(shape):
            wanted = ", ".join(f"{a}: {len(labels[a]) if a in labels else 'any'}" for a in axes)
            raise InputError(
                f"{name} has shape {tuple(shape)}, but its axes are ({wanted}). "
                "Give an array of that shape, or change the sizes to match."
            )
        return cls(name, names, found)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    def cell(self, position: int) -> str:
        """The name of the cell at a flat position."""
        index = np.unravel_index(position, self.shape) if self.axes else ()
        return self._spell([labels[i] for labels, i in zip(self.labels, index, strict=True)])

    def cells(self) -> list[str]:
        """The names of all cells, in row-major order."""
        return [self._spell(labels) for labels in itertools.product(*self.labels)]

    def select(self, selectors: Sequence[tuple[str, str]]) -> Int[np.ndarray, " cells"]:
        """Flat positions of the cells that match. An axis that is left out is taken whole."""
        chosen: list[Any] = [slice(None)] * len(self.axes)
        for axis, label in selectors:
            open_axes = [
                i for i, a in enumerate(self.axes) if a == axis and chosen[i] == slice(None)
            ]
            if not open_axes:
                problem = f"no further axis {axis!r}" if axis else f"no cell at position {label}"
                raise InputError(
                    f"{self.name} has {problem}. Name a cell by its labels, as in {self.cell(0)!r}."
                )
            texts = [label_text(known) for known in self.labels[open_axes[0]]]
            if label not in texts:
                hint = suggest(label, texts)
                if len(texts) > 2 and all(
                    isinstance(k, int | float) for k in self.labels[open_axes[0]]
                ):
                    hint = f"Its labels are {texts[0]}, {texts[1]}, …, {texts[-1]}."
                raise InputError(f"{self.name} has no {axis or 'position'} {label!r}. {hint}")
            chosen[open_axes[0]] = texts.index(label)
        return np.ravel(np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)[*chosen])

    def _spell(self, labels: Sequence[Any]) -> str:
        parts = [
            f"{axis}={label_text(label)}" if axis else label_text(label)
            for axis, label in zip(self.axes, labels, strict=True)
        ]
        return f"{self.name}[{','.join(parts)}]" if parts else self.name


def find_cells(
    name: str, layouts: Mapping[str, Layout], kind: str
) -> tuple[Layout, Int[np.ndarray, " cells"]]:
    """Find the array and flat positions that a name means. `kind` words the error."""
    base, selectors = (name, []) if name in layouts else split_name(name)
    if base not in layouts:
        raise InputError(f"There is no {kind} named {base!r}. {suggest(base, layouts)}")
    layout = layouts[base]
    try:
        return layout, layout.select(selectors)
    except InputError:
        if name not in layout.cells():  # Its commas may have misled `split_name`.
            raise
        return layout, np.array([layout.cells().index(name)])
