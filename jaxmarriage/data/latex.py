"""Write tables as LaTeX, so that text stays text unless maths is asked for."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import InputError
from jaxmarriage.data.formats.binary import as_flat

_SMALL = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho
    varsigma sigma tau upsilon varphi chi psi omega"""
_MATHS = {
    **{c: rf"\{name}" for c, name in zip("αβγδεζηθικλμνξοπρςστυφχψω", _SMALL.split(), strict=True)},
    **{
        c: rf"\{name}"
        for c, name in zip("ΓΔΘΛΞ", ("Gamma", "Delta", "Theta", "Lambda", "Xi"), strict=True)
    },
    **{
        c: rf"\{name}"
        for c, name in zip("ΠΣΦΨΩ", ("Pi", "Sigma", "Phi", "Psi", "Omega"), strict=True)
    },
    **{"ο": "o", "ϕ": r"\phi", "ϱ": r"\varrho", "ϵ": r"\epsilon", "ϑ": r"\vartheta"},
    **{"−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "∞": r"\infty"},
    **{c: f"{{}}_{n}" for n, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{c: f"{{}}^{n}" for n, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_TEXT = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: rf"\ensuremath{{{source}}}" for character, source in _MATHS.items()},
        **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_MOST_DECIMALS = 6


def escape_latex(text: str, maths: bool = False) -> str:
    """Make text safe to typeset. With `maths`, what stands between dollar signs is kept."""
    if not maths:
        return text.translate(_TEXT)
    parts = re.split(r"(?<!\\)(\$.+?(?<!\\)\$)", text)
    return "".join(x if i % 2 else escape_latex(x.replace(r"\$", "$")) for i, x in enumerate(parts))


def symbol(text: str) -> str:
    """A parameter's symbol, such as `λ^E`, `σm²` or `β̃`, as maths. No command in it is run."""

    def plain(part: str) -> str:
        found: list[str] = []
        for c in unicodedata.normalize("NFD", part):
            if c in _ACCENTS and found:
                found[-1] = rf"\{_ACCENTS[c]}{{{found[-1]}}}"
            elif c in _MATHS or (c.isascii() and c.isalnum()) or c in "()/.,+-'*= ":
                found.append(f"{{{_MATHS[c]}}}" if c in _MATHS else c)
            elif not unicodedata.combining(c):
                found.append(rf"\mbox{{{escape_latex(c)}}}")
        return "".join(found)

    text = re.sub(r"^([α-ω])([a-zA-Z0-9])(?![a-zA-Z0-9])", r"\1_\2", text)  # as in σm and α1
    text = re.sub("[₀-₉]+", lambda x: "_" + unicodedata.normalize("NFKC", x[0]), text)
    text = re.sub("[⁰¹²³⁴-⁹]+", lambda x: "^" + unicodedata.normalize("NFKC", x[0]), text)
    parts, last = re.split(r"([_^])([^\W_]+)", text), ""
    source = plain(parts[0])
    for mark, script, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        source += f"{'{}' * (mark in last)}{mark}{{{plain(script)}}}{plain(rest)}"
        last = "" if rest else last + mark
    return f"${source}$" if source else ""


def numbers(values: Sequence[Any], digits: int, shown: int = 1) -> list[str]:
    """Typeset a column in one format.

    It has `digits` decimals, or more if a number would show under `shown` digits. If that takes
    over six, or a number is over a billion, all have powers of ten.
    """
    sizes = [abs(float(x)) for x in values if _is_number(x) and x and math.isfinite(x)]
    whole = all(isinstance(x, Integral) or x != x for x in values if _is_number(x))
    smallest = min(sizes, default=1.0)
    places = (
        digits if smallest >= 10.0 ** (shown - 1 - digits) else 1 - math.floor(math.log10(smallest))
    )
    powers = places > max(digits, _MOST_DECIMALS) or max(sizes, default=0) >= 1e9

    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return ""
        if not _is_number(value):
            return escape_latex(str(value))
        if whole:
            return f"${value}$"
        if math.isinf(value):
            return r"$\infty$" if value > 0 else r"$-\infty$"
        if powers and value:
            mantissa, exponent = f"{value:.{max(digits - 1, 0)}e}".split("e")
            return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
        return "$0$" if powers else f"${value:.{places}f}$"

    return [cell(value) for value in values]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.bool_)


def tabular(
    align: str,
    blocks: Sequence[Sequence[Sequence[str]]],
    caption: str | None,
    label: str | None,
    notes: str | None,
    maths: bool,
) -> str:
    """A `booktabs` table of blocks of rows that are already typeset, with rules between them."""
    if label is not None and not re.fullmatch(r"[\w:.-]+", label):
        raise InputError(f"label = {label!r} is not valid. Use letters, digits and : . - _ only.")
    lines = [rf"\begin{{tabular}}{{{align}}}"]
    for number, block in enumerate(blocks):
        lines += [r"\midrule" if number else r"\toprule", *(" & ".join(x) + r" \\" for x in block)]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if notes:
        lines.append(rf"\par\smallskip{{\footnotesize {escape_latex(notes, maths)}}}")
    if caption or label:
        top = [r"\begin{table}", r"\centering"]
        top += [rf"\caption{{{escape_latex(caption, maths)}}}"] if caption else []
        top += [rf"\label{{{label}}}"] if label else []
        lines = [*top, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def to_latex(
    frame: pd.DataFrame | pd.Series,
    *,
    digits: int | Mapping[str, int] = 3,
    caption: str | None = None,
    label: str | None = None,
    notes: str | None = None,
    maths: bool = False,
) -> str:
    """Return a table as a `booktabs` tabular, with all its text escaped.

    Args:
        frame: The table. Its index is written too, unless it merely numbers the rows.
        digits: Decimal places, for all columns or by column. A column gets more, or powers of ten,
            if a number in it is too small to show.
        caption: With a caption or a label, the tabular is wrapped in a `table`.
        label: The key for `\\ref`.
        notes: A line below the table.
        maths: Typeset what stands between dollar signs in the caption, notes and column names.
    """
    flat = as_flat(frame)
    names, columns = list(flat.columns), [column.tolist() for _, column in flat.items()]
    places = [digits.get(name, 3) if isinstance(digits, Mapping) else digits for name in names]
    body = list(zip(*map(numbers, columns, places), strict=True))
    align = "".join("l" if any(isinstance(v, str) for v in column) else "r" for column in columns)
    header = [escape_latex(name, maths) for name in names]
    return tabular(align, [[header], body], caption, label, notes, maths)
