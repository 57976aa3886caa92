"""What one cell of text means: a missing mark, a number, a name or guarded text."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real

from jaxmarriage.core import suggest

MISSING_MARKS = (
    *("", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":"),
    *("NA", "N/A", "n.a.", "(NA)", "<NA>", "#N/A", "NaN", "NULL", "(X)"),
)
NOTE_LABEL = re.compile(r"(?i)(notes?|sources?) ?:")
_MISSING = {mark.casefold() for mark in MISSING_MARKS}
_STATA_MISSING = re.compile(r"\.[a-z]")
_PADDING = re.compile(r"^[\s\0\ufeff\u200b]+|(?<![\s\0\ufeff\u200b])[\s\0\ufeff\u200b]+$")
_PLAIN_FORMS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f'’"), ord(" ")),  # thousands marks
    **dict.fromkeys(map(ord, "−–"), ord("-")),
}
_DRESSED = re.compile(r"([+-]?)[$€£]? ?([\d.,][\d., ]*?)(?:[eE]([+-]?\d{1,4}))? ?(%|[$€£])?", re.A)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I | re.A)
_SPACED = re.compile(r"[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_PLAIN = re.compile(r"\d+\.?\d*|\.\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP_MARKS = str.maketrans(".,", ",.")
_LONGEST_NUMBER = 400
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def trim(cell: str) -> str:
    """Remove the spaces and invisible padding around a cell."""
    return cell if cell[:1].isalnum() and cell[-1:].isalnum() else _PADDING.sub("", cell)


def is_missing(cell: str) -> bool:
    """Tell whether a trimmed cell is one of the usual marks for a missing value."""
    return cell.casefold() in _MISSING or _STATA_MISSING.fullmatch(cell) is not None


def readings(cell: str) -> tuple[float | None, float | None]:
    """Return a trimmed cell's value with a decimal point, and with a decimal comma.

    Each is None where the cell is no number under that convention. Significance stars and
    currency signs are ignored, and a percent sign divides by 100.
    """
    if len(cell) > _LONGEST_NUMBER or cell.startswith("'"):
        return None, None
    if cell.isascii() and cell.isdigit():
        return float(cell), float(cell)
    if cell[:1].isascii() and cell[:1].isalpha() and cell[0] not in "iI":
        return None, None
    cell = cell.translate(_PLAIN_FORMS).rstrip("*†‡ ")
    if _INFINITE.fullmatch(cell):
        return float(cell), float(cell)
    if not (match := _DRESSED.fullmatch(cell)):
        return None, None
    sign, digits, exponent, unit = match.groups()
    power = int(exponent or 0) - 2 * (unit == "%")
    ungrouped = exponent is not None
    if _SPACED.fullmatch(digits):
        digits, ungrouped = digits.replace(" ", ""), True

    def value(digits: str) -> float | None:
        if _PLAIN.fullmatch(digits) or (not ungrouped and _GROUPED.fullmatch(digits)):
            return float(f"{sign}{digits.replace(',', '')}e{power}")
        return None

    return value(digits), value(digits.translate(_SWAP_MARKS))


def is_number(cell: str) -> bool:
    """Tell whether a trimmed cell is a number under either decimal mark."""
    return readings(cell) != (None, None)


def spell(value: object) -> str:
    """Write a label or code as text, whole numbers without a point."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return str(int(number)) if math.isfinite(number) and number.is_integer() else repr(number)
    return str(value)


def header_key(name: object) -> str:
    """Reduce a column name to letters and digits, so that "Std. Err." matches "std_err"."""
    text = unicodedata.normalize("NFKC", spell(name)).casefold().replace("%", "percent")
    return "".join(filter(str.isalnum, text)) or text


def plain_name(name: str) -> str:
    """Spell a column name in lower case with underscores: "Divorce Rate" is `divorce_rate`."""
    return re.sub(r"\W+", "_", name.casefold().replace("%", " percent ")).strip("_") or name


def code_key(value: object) -> str:
    """Reduce a code so that "High School" matches "high_school", and "2.0" matches 2."""
    text = trim(unicodedata.normalize("NFKC", spell(value))).casefold()
    if re.fullmatch(r"[+-]?\d{1,30}([.,]0*)?", text, re.A) and not _GROUPED.fullmatch(text):
        return str(int(re.split("[.,]", text)[0]))
    return " ".join(text.replace("_", " ").split()).rstrip(".") or text


def needs_guard(text: str) -> bool:
    """Tell whether text would turn into something else: a formula, number, gap or footnote."""
    text = text.lstrip("'")
    return (
        text.startswith(_FORMULA_STARTS)
        or NOTE_LABEL.match(text) is not None
        or text != trim(text)
        or is_missing(text)
        or is_number(text)
        or text.casefold() in ("true", "false")
        or text[:4].casefold() == "sep="  # Excel's way to declare the separator.
    )


def guard(text: str) -> str:
    """Mark text with a leading apostrophe where it needs one, as spreadsheets do."""
    return f"'{text}" if needs_guard(text) else text


def is_guarded(cell: str) -> bool:
    """Tell whether `guard` put the apostrophe at the start of a cell."""
    return cell.startswith("'") and needs_guard(cell[1:])


def as_text(cell: str) -> str:
    """Return the text that a cell stands for. It undoes `guard`."""
    return cell[1:] if is_guarded(cell) else trim(cell)


def show(value: object) -> str:
    """Quote a cell for a message, briefly."""
    if not isinstance(value, str):
        return spell(value)
    return repr(str(value) if len(value) <= 60 else value[:57] + "...")


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence, after a space, that offers a known name, if one is near."""
    hint = suggest(name[:200], known)
    return f" {hint}" if hint.startswith("Did you mean") else ""


def listing(items: Iterable[object], total: int | None = None, most: int = 5) -> str:
    """Join the first few of `total` items, and count the rest."""
    items = [str(item) for item in items]
    rest = (len(items) if total is None else total) - len(items[:most])
    return ", ".join(items[:most]) + (f" and {rest:,} more" if rest > 0 else "")
