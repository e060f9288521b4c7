"""The files that draw the map, the street tiles beneath it, and the rules under which a browser may run them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec

from hailgrid.errors import InputError
from hailgrid.settings import setting

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".webmanifest": "application/manifest+json",
}
_TILE_ORIGIN = re.compile(r"https?://[a-z0-9.-]+(:\d{1,5})?(?=/)", re.IGNORECASE)


class PageFile(NamedTuple):
    body: bytes
    media_type: str


@dataclass(frozen=True)
class Basemap:
    """The street map beneath the cars. With no `tiles` there is none, and a page loads nothing from outside."""

    tiles: str | None = setting(
        None,
        "--tiles URL",
        "A street map to draw beneath, such as https://HOST/{z}/{x}/{y}.png. Browsers fetch it.",
    )
    tiles_credit: str = setting(
        "© OpenStreetMap contributors",
        "--tiles-credit TEXT",
        "The attribution that the tiles' makers ask for.",
    )

    def __post_init__(self) -> None:
        if self._url is None:
            return
        if not _TILE_ORIGIN.match(self._url):
            raise InputError(
                "--tiles must begin http://HOST/ or https://HOST/, with no user name or password"
            )
        if sorted(set(re.findall(r"\{.*?\}", self._url))) != ["{x}", "{y}", "{z}"]:
            raise InputError(
                "--tiles must have {z}, {x} and {y}, as in https://HOST/{z}/{x}/{y}.png, and no other {}"
            )

    @property
    def _url(self) -> str | None:
        """Providers' addresses often have `{s}` for any of their hosts, and `{r}` for an optional larger size."""
        return self.tiles.replace("{s}", "a").replace("{r}", "") if self.tiles else None

    def headers(self) -> dict[str, str]:
        """For every page. It may run only its own files, and reach only its own server and the tiles."""
        origin = _TILE_ORIGIN.match(self._url or "")
        policy = {
            "default-src": "'self'",
            "img-src": "'self' data:" + (f" {origin[0]}" if origin else ""),
            "object-src": "'none'",
            "base-uri": "'none'",
            "form-action": "'none'",
        }
        return {
            "Content-Security-Policy": "; ".join(f"{name} {sources}" for name, sources in policy.items()),
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
        }

    def files(self) -> dict[str, PageFile]:
        """The map's files by name."""
        files = read_files(Path(__file__).parent / "static")
        if self._url:
            tiles = msgspec.json.encode({"url": self._url, "credit": self.tiles_credit})
            files["basemap.js"] = PageFile(b"export const TILES = " + tiles + b";\n", _TYPES[".js"])
        return files


def read_files(folder: Path) -> dict[str, PageFile]:
    """All that a browser can use under a folder, by its path from there."""
    return {
        file.relative_to(folder).as_posix(): PageFile(file.read_bytes(), _TYPES[file.suffix])
        for file in folder.rglob("*")
        if file.suffix in _TYPES
    }
