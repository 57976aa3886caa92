"""From a path to bytes and text: size limits, compression, the format and the encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.options import Limits, ReadOptions

_CHUNK = 2**24
_SCAN = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    rb"PK\x03\x04": "xlsx",
    rb"PAR1\x15": "parquet",
    rb"<stata_dta>": "stata",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"\$FL[23]": "spss",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "sas",
    rb"RD[XA][23]\n|X\n\0\0": "r",
}
_SUFFIXES = {
    **{".dta": "stata", ".xlsx": "xlsx", ".xlsm": "xlsx", ".parquet": "parquet"},
    **{".sav": "spss", ".zsav": "spss", ".sas7bdat": "sas", ".xpt": "sas"},
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
}
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_FOREIGN = (
    (rb"%PDF", "a PDF"),
    (
        rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b",
        "compressed twice, or in a way that is not read",
    ),
    (rb"(?i)\s*<(!doctype|html|\?xml)", "a web page or XML"),
    (rb"version https://git-lfs", "a Git LFS pointer to the data"),
)


def read_bytes(path: Path, limits: Limits) -> bytes:
    """Return a file's contents, decompressed if they are gzip, bzip2 or xz."""
    try:
        size = path.stat().st_size
        limits.check("file_bytes", size)
        with path.open("rb") as file:
            data = file.read() if size else _read_stream(file, limits, "file_bytes")
    except FileNotFoundError as error:
        nearby = [other.name for other in path.parent.glob("*")]
        raise DataError(f"there is no such file.{cells.nearest(path.name, nearby)}") from error
    except OSError as error:
        raise DataError(f"it cannot be opened: {error.strerror}.") from error
    if data.startswith(b"\x1f\x8b"):
        # The trailer gives the size modulo 2**32, which refuses most oversized files at once.
        declared = int.from_bytes(data[-4:], "little")
        if declared <= 1032 * len(data):  # Beyond deflate's best ratio, it is just damage.
            limits.check("decompressed_bytes", declared)
    for packer in [packer for mark, packer in _PACKED.items() if re.match(mark, data[:8])]:
        try:
            with packer.open(io.BytesIO(data)) as stream:
                data = _read_stream(stream, limits, "decompressed_bytes")
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise DataError(
                f"its {packer.__name__} data are damaged ({error}). Copy it again."
            ) from error
    if not data:
        raise DataError("it is empty. Export it again.")
    return data


def _read_stream(stream: io.BufferedIOBase, limits: Limits, limit: str) -> bytes:
    """Read a stream of unknown length, stopping at a limit."""
    contents = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        contents.write(chunk)
        limits.check(limit, contents.tell())
    return contents.getvalue()


class OnDisk:
    """A file of plain UTF-8 that is left on disk. It is sliced as its bytes would be."""

    def __init__(self, path: Path, start: int, size: int) -> None:
        self.path, self.start, self.size = path, start, size

    def __len__(self) -> int:
        return self.size - self.start

    def __getitem__(self, part: slice) -> bytes:
        first, end, _ = part.indices(len(self))
        with self.path.open("rb") as file:
            file.seek(self.start + first)
            return file.read(end - first)


def on_disk(path: Path, options: ReadOptions, least: int) -> OnDisk | None:
    """Leave a text table of more than `least` bytes on disk, if it needs no conversion."""
    try:
        size = path.stat().st_size
        if size <= least or options.encoding or size > options.limits.file_bytes:
            return None
        with path.open("rb") as file:
            head = chunk = file.read(_SCAN)
            if (options.format or detect_format(path, head)) != "csv":
                return None
            decoder = codecs.getincrementaldecoder("utf-8")()
            while chunk:
                if b"\0" in chunk:
                    return None
                decoder.decode(chunk)
                chunk = file.read(_SCAN)
            decoder.decode(b"", final=True)
    except (OSError, UnicodeError, DataError):  # `read_bytes` converts it, or says what is wrong.
        return None
    return OnDisk(path, len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8), size)


def detect_format(path: Path, data: bytes) -> str:
    """Name a file's format from its first bytes, and failing that its suffix."""
    for signature, name in _SIGNATURES.items():
        if re.match(signature, data[:200]):
            return name
    for pattern, kind in _FOREIGN:
        if re.match(pattern, data[:200]):
            raise DataError(f"it is {kind}. Save the table as CSV, .xlsx, .dta or Parquet.")
    suffix = unpacked_name(path).suffix.lower()
    looks_like_json = re.match(rb'\s*(\[\s*)?\{\s*"', data[:200])
    return _SUFFIXES.get(suffix, "json" if looks_like_json else "csv")


def unpacked_name(path: Path) -> Path:
    """A path without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Re-encode text as UTF-8 without a byte-order mark."""
    encoding = encoding or _wide_encoding(data)
    if encoding is None:
        if data.isascii():
            return data
        try:
            data.decode("utf-8")
        except UnicodeDecodeError as error:
            encoding, line = "cp1252", data.count(b"\n", 0, error.start) + 1
            before = data[: error.start]
            if not before.isascii():
                raise DataError(
                    f"it is UTF-8 until line {line}, and in another encoding there. Save it "
                    "again as UTF-8, or pass encoding=."
                ) from error
            if re.search(rb"[\xc0-\xff]{3}", data[error.start : error.start + 2**16]):
                notes.append(
                    f"Line {line} is not UTF-8, and was read as Western European text "
                    "(cp1252). If its letters look wrong, pass encoding=."
                )
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError as error:
            raise DataError(f'encoding = {encoding!r} is unknown. Try "cp1252".') from error
        except UnicodeError as error:
            raise DataError(
                f"it is not text in {encoding} ({error}). Pass the right encoding=, or format= "
                "if it is not a text file."
            ) from error
    return data.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or UTF-16 by its zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
        if re.search(r"[,;|\s]", head.decode(encoding, errors="ignore"), re.A):
            return encoding
    return None
