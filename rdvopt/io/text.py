"""Text and TOML files, in whatever encoding they were saved, up to a stated size."""

import bz2
import gzip
import io
import lzma
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any, TextIO

from charset_normalizer import from_bytes

from rdvopt.core.errors import InputError

MB = 10**6
#: 5,000 inline targets take 1.5 MB.
MAX_TOML_BYTES = 20 * MB
#: JSON and workbooks, which are parsed whole, and pipes, whose size is not known beforehand.
MAX_DOCUMENT_BYTES = 250 * MB
#: MPCORB.DAT takes 300 MB, and every column of JPL's database about 1,000 MB.
MAX_TABLE_BYTES = 2000 * MB
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def require_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} holds more than the limit of {limit // MB:,} MB for a file of its kind; "
            "check that it is the right file, or save fewer rows or columns"
        )


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, unpacked if it is in gzip, bz2 or xz."""
    try:
        if path.is_file():
            require_size(path, path.stat().st_size, limit)
            data = path.read_bytes()
        else:
            with path.open("rb") as pipe:
                data = _read_up_to(pipe, min(limit, MAX_DOCUMENT_BYTES), path)
        for mark, packing in _PACKED.items():
            if re.match(mark, data):
                return _read_up_to(packing.open(io.BytesIO(data)), limit, path)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from None
    return data


def _read_up_to(source: Any, limit: int, path: Path) -> bytes:
    content = io.BytesIO()
    while piece := source.read(MB):
        require_size(path, content.tell() + len(piece), limit)
        content.write(piece)
    return content.getvalue()


def as_utf8(data: bytes, path: Path) -> bytes:
    """With every line ending in a line feed."""
    # With a sample of one byte and no limit on "mess", the first encoding that decodes wins.
    match = from_bytes(data, 1, 1, 1e9, _ENCODINGS, preemptive_behaviour=False).best()
    is_as_wanted = match is not None and match.encoding == "utf_8" and not match.bom
    if match is None or b"\0" in (utf8 := data if is_as_wanted else match.output()):
        raise InputError(f"{path} is not a text file; save it as text in UTF-8, or unpack it")
    return utf8.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in utf8 else utf8


def with_plain_blanks(utf8: bytes) -> bytes:
    """Text from a web page or a PDF, with the blanks and minus sign of a keyboard."""
    if utf8.isascii():
        return utf8
    for other in "\u00a0\u2002\u2003\u2007\u2009\u202f\u2212\u2011\u200b\ufeff":
        plain = b" " if other.isspace() else b"-" * other.isprintable()
        utf8 = utf8.replace(other.encode(), plain)
    return utf8


def stream(utf8: bytes) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(utf8), "utf-8")


def as_document(utf8: bytes, path: Path) -> str:
    require_size(path, len(utf8), MAX_DOCUMENT_BYTES)
    return utf8.decode()


def read_text(path: Path, limit: int = MAX_DOCUMENT_BYTES) -> str:
    return as_utf8(read_bytes(path, limit), path).decode()


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES).replace("\u00a0", " ")  # as copied from a web page
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_cure(text, str(error))}") from None


_TOML_SLIPS = {
    "^```": "remove the lines of ```",
    r"[“”„‘’]": 'use straight quotes (")',
    r"[\u200b\ufeff]": "it holds an invisible character; type the line again",
    r'=\s*"[^"]*\\': "write a path with / or in single quotes",
    r"=\s*[-+]?\d+,\d": "write a decimal point, or put the number in quotes",
    r"=\s*[-+]?\.\d": "write a 0 before the decimal point",
    r"""=\s*[^\s"'\[{]""": 'put text, dates and quantities in quotes, like "7 d"',
}


def _cure(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if "overwrite" in message:
        return "; the key is given twice"
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((f"; {cure}" for slip, cure in _TOML_SLIPS.items() if re.search(slip, line)), "")
