"""Files whose content travels inside the settings, so that every worker and every stored run has the same."""

import base64
import hashlib
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hailgrid.errors import InputError

PACKED_SETTINGS = ("weights", "areas", "tariff", "cities")
MAX_ALL_PACKED_BYTES = 494 << 10
"""Of them all together. Twice this, the present and the proposed, still fits in one Kafka record."""

_PACKED = re.compile(r"sha256:[0-9a-f]{12}:")
_MOST_UNPACKED_BYTES = 16 << 20


def is_packed(source: str) -> bool:
    """Whether a setting holds a file's content already, and not its path."""
    return bool(_PACKED.match(source))


def read_file(source: str, name: str, max_bytes: int) -> bytes:
    """The file that the setting `name` names. Raises `InputError` if it is missing, empty or too large."""
    try:
        if not Path(source).is_file():
            raise InputError(f"there is no {name} file at {source}")
        with open(source, "rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"the {name} file {source[:200]} cannot be read: {error.strerror}") from None
    if not content:
        raise InputError(f"the {name} file {source} is empty")
    if len(content) > max_bytes:
        raise InputError(f"{source} is larger than {max_bytes >> 10:,} KB, the limit for --{name}")
    return content


def pack(content: bytes) -> str:
    """Some content as one line of text, which starts with its label."""
    return f"{_label_of(content)}:{base64.b64encode(zlib.compress(content)).decode()}"


def unpack(packed: str, name: str) -> bytes:
    """The content that the setting `name` holds. Raises `InputError` if the text has been damaged."""
    label, _, encoded = packed.rpartition(":")
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(encoded), _MOST_UNPACKED_BYTES)
    except (ValueError, zlib.error):
        content = b""
    if _label_of(content) != label:
        raise InputError(f"what is stored of --{name} {label} is damaged; give --{name} again")
    return content


def with_labels(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by name, to be shown: each that is packed becomes `sha256:` and the first digits of its hash."""
    return {
        name: value.rpartition(":")[0] if value and name in PACKED_SETTINGS else value
        for name, value in values.items()
    }


def _label_of(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()[:12]}"
