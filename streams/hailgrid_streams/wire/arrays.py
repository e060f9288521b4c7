"""Cuts an array into its elements without decoding them, so that a bad one cannot spoil the rest.

Neither function recurses, so any depth of nesting is safe. If the array is broken off, the last element is
whatever remains.
"""

import re
from collections.abc import Iterator

_JSON_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[\[{]++|[\]}]|,', re.DOTALL)

_SIZED = {0xC4: 1, 0xC5: 2, 0xC6: 4, 0xC7: 1, 0xC8: 2, 0xC9: 4, 0xD9: 1, 0xDA: 2, 0xDB: 4}
"""Binary, extension and text: the width of the length that follows."""
_FIXED = dict(zip(range(0xCA, 0xD9), (4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17), strict=True))
"""Numbers and short extensions: the bytes that follow."""


def split_json(array: bytes) -> Iterator[bytes]:
    """The elements of a text that starts with `[`."""
    start, depth = 1, 1
    for token in _JSON_TOKEN.finditer(array, 1):
        mark = array[token.start()]
        if mark in b"[{":
            depth += token.end() - token.start()
        elif mark in b"]}":
            depth -= 1
        if depth == 0 or (depth == 1 and mark == ord(",")):
            if element := array[start : token.start()].strip():
                yield element
            start = token.end()
            if depth == 0:
                break
    if rest := array[start:].strip():
        yield rest


def is_msgpack_array(value: bytes) -> bool:
    """Whether a value starts as one."""
    return 0x90 <= value[0] <= 0x9F or value[0] in (0xDC, 0xDD)


def split_msgpack(array: bytes) -> Iterator[bytes]:
    """The elements of a value that starts as an array."""
    at, count = _skip_head(array, 0)
    for _ in range(count):
        start, unread = at, 1
        while unread and at < len(array):
            at, children = _skip_head(array, at)
            unread += children - 1
        yield array[start:at]
        if unread:
            return
    if at < len(array):
        yield array[at:]


def _skip_head(data: bytes, at: int) -> tuple[int, int]:
    """Pass one scalar, or the start of a container. Also says how many values the container holds."""
    mark, at = data[at], at + 1
    if 0x80 <= mark <= 0x9F:
        return at, (mark & 0x0F) * (2 if mark < 0x90 else 1)
    if 0xA0 <= mark <= 0xBF:
        return at + (mark & 0x1F), 0
    if 0xDC <= mark <= 0xDF:
        width = 4 if mark & 1 else 2
        return at + width, int.from_bytes(data[at : at + width]) * (2 if mark >= 0xDE else 1)
    if width := _SIZED.get(mark, 0):
        return at + width + int.from_bytes(data[at : at + width]) + (0xC7 <= mark <= 0xC9), 0
    return at + _FIXED.get(mark, 0), 0
