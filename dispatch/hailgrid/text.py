"""Text as people save and type it: its encoding, its names, and TOML."""

import codecs
import re
import tomllib
import unicodedata
from contextlib import suppress
from typing import Any

from hailgrid.errors import InputError

LEGACY_ENCODING = "cp1252"
"""What text that is not UTF-8, and bears no mark, is taken to be."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_TYPED_MARKS = str.maketrans("\u201c\u201d\u2018\u2019\u2212", "\"\"''-")
_TRUTH = re.compile(r"(=\s*)(true|false)\b", re.IGNORECASE)


def decode_text(data: bytes, encoding: str | None) -> str:
    """A file's text, with no byte-order mark and with `\\n` for every line end."""
    encoding = encoding_of(data, encoding)
    text = decode_unmarked(data) if encoding in (None, "utf-8") else data.decode(str(encoding), "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def encoding_of(head: bytes, declared: str | None) -> str | None:
    """The encoding that a file's first bytes mark, else the declared one, else None."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if declared is not None:
        try:
            "".encode(declared)
        except (LookupError, ValueError):
            raise InputError(f"--encoding {declared!r} is unknown; try cp1252, cp1251 or gbk") from None
        if (name := codecs.lookup(declared).name) not in ("utf-16", "utf-32"):
            return name
    # Unmarked UTF-16 shows as a zero in every other byte, since digits and separators are ASCII.
    even, odd = head[0:2000:2], head[1:2000:2]
    if odd.count(0) > len(odd) / 2 > 10 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 10 * odd.count(0):
        return "utf-16-be"
    return None


def decode_unmarked(data: bytes) -> str:
    """UTF-8, with any byte that is not read in the legacy code page: edited files can mix the two."""
    return re.sub("[\udc80-\udcff]+", _as_legacy, data.decode(errors="surrogateescape"))


def _as_legacy(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode(LEGACY_ENCODING, "backslashreplace")


def parse_toml(text: str, path: str) -> dict[str, Any]:
    """The text of the file at `path` as a table. Raises `InputError` with the line that is not TOML."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        # What word processors and web pages do to text, and True for true.
        retyped = unicodedata.normalize("NFKC", text).translate(_TYPED_MARKS)
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(_TRUTH.sub(lambda match: match[1] + match[2].lower(), retyped))
        problem = f"{path} is not TOML: {error}"
        if where := re.search(r"line (\d+)", str(error)):
            line = text.split("\n")[int(where[1]) - 1].strip()
            hint = (
                "Put a path with backslashes in 'single quotes'"
                if "\\" in line
                else ('Write key = value, with text in "quotes" and a point in decimals')
            )
            problem += f": {line[:80]}. {hint}"
        raise InputError(problem) from None


def key_of_words(written: str) -> str:
    """A key as `per-km`, whether it was written so, or as `per_km`, `perKm` or `Per Km`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", unicodedata.normalize("NFKC", written))
    return re.sub(r"[\s_-]+", "-", words).strip("-").lower()


def tidied(name: str) -> str:
    """A name with its accents composed, and with single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def folded(name: str) -> str:
    """What is compared of a name, so that its letter case does not matter."""
    return tidied(name).casefold()
