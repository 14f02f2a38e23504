"""Decoding text as people's editors and spreadsheets save it."""

import codecs
import os
import re
from pathlib import Path

from arraytecc.errors import InputError, warn
from arraytecc.files import PathLike

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
    "gbk", "cp932", "cp949", "cp950", "mac-roman", "cp850",
)  # fmt: skip
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PROBE_BYTES = 4096


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """Return a file's text, without byte-order marks and with ``\\n`` line ends.

    UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page does not say which one it is:
    it is taken from `encoding`, else from the names of files that the text mentions, else it is
    Windows-1252, with a warning.
    """
    if Path(path).is_dir() or not Path(path).exists():
        problem = "is a folder, not a file" if Path(path).is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}.")
    with Path(path).open("rb") as file:
        start = file.read(_PROBE_BYTES)
        marked = _unicode_form(start)
        if start.startswith(_WORKBOOKS):
            raise InputError(
                f"{path} is a workbook, a model or another archive, not text. "
                f"Save the table as CSV UTF-8 if it is a workbook."
            )
        if not marked and b"\0" in start:
            raise InputError(f"{path} is not a text file.")
        raw = start + file.read()
    chosen = marked or encoding or _unmarked_encoding(raw, Path(path))
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"encoding must be a name such as cp1250; got {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(chosen, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}, is not valid {chosen} text. "
            "Retype that line, or save the file as UTF-8."
        ) from None
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # Windows' `copy` ends with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text)


def _unicode_form(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked_encoding(raw: bytes, path: Path) -> str:
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        number = raw.count(b"\n", 0, error.start) + 1
        start = raw.rfind(b"\n", 0, error.start) + 1
    else:
        return "utf-8"
    lines = [line for line in raw[start:].splitlines()[:1000] if not line.isascii()][:20]
    for page in _CODE_PAGES:
        if _names_a_file(b"\n".join(lines).decode(page, "replace"), path.parent):
            return page
    as_utf8 = b"".join(raw.splitlines()[: number + 1000]).decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not character.isascii() for character in as_utf8) - broken >= broken:
        return "utf-8"  # Damaged UTF-8, which a code page would garble throughout.
    warn(
        f"{path} is not UTF-8 and was read as Windows-1252, which makes line {number} "
        f"{lines[0].decode('cp1252', 'replace')[:80]!r}. If that is wrong, save it as UTF-8."
    )
    return "cp1252"


def _names_a_file(text: str, folder: Path) -> bool:
    cells = (cell.strip().replace("\\", "/") for cell in re.split(r'[,;\t|"\n]', text))
    return any(os.path.lexists(folder / cell) for cell in cells if not cell.isascii())
