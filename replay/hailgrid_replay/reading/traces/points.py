"""Points from a block's cells, in WGS 84 degrees."""

import numpy as np
import polars as pl

from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.traces.report import Numbers

_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"
_PAIR = rf"\s*{_NUMBER}\s*,\s*{_NUMBER}\s*"
_POSITION = rf"\s*{_NUMBER}\s+{_NUMBER}(?:\s[^,()]*)?"
_WKT = r"(?i)^(?:srid=\d+;)?{}\s*(?:z|m|zm)?\s*\(+"
POINT = rf"{_WKT.format('point')}{_POSITION}\)$|^\(?{_PAIR}\)?$"
LINE = _WKT.format("(?:multi)?linestring") + r"|^\[\s*\["

_Points = tuple[Numbers, Numbers]


class PointReader:
    """Reads one file's points, and converts them from `crs`. Every method gives latitudes, then longitudes.

    If `or_degrees`, a file whose first points can only be degrees is not converted.
    """

    def __init__(self, crs: str | None, *, or_degrees: bool = False) -> None:
        self.crs = Crs(crs or "wgs84")
        self.are_degrees: bool | None = None
        """Whether the first points, as they are written, are within the bounds of degrees."""
        self.first: tuple[float, float] | None = None
        """A typical one of them, as written: y or latitude, then x or longitude."""
        self._or_degrees = or_degrees

    @property
    def needs_other_numbers(self) -> bool:
        """Whether the points look like degrees, and the coordinate system is not in degrees."""
        return bool(self.are_degrees) and (self.crs.projected or self.crs.scaled)

    def of_fields(self, block: Table, columns: dict[str, str], prefix: str) -> _Points:
        """From the fields `lat` and `lon`, or else `point`, with this before their names."""
        if f"{prefix}lat" in columns:
            return self._converted(*(block.numbers(columns[prefix + axis]) for axis in ("lat", "lon")))
        return self._of_point(block, columns[f"{prefix}point"])

    def _of_point(self, block: Table, column: str) -> _Points:
        """From `POINT (x y)`, or from two numbers: latitude first, but x first on a plane."""
        x, y, first, second = _numbers(block.text(column), POINT)
        if self.crs.projected:
            first, second = second, first
        return self._converted(np.where(np.isnan(y), first, y), np.where(np.isnan(x), second, x))

    def of_line(self, block: Table, column: str, *, last: bool) -> _Points:
        """One end of `[[x, y], ...]` or `LINESTRING (x y, ...)`."""
        line = block.text(column)
        text = line.str.tail(100) if last else line.str.head(120)
        height = r"(?:,[^\[\]]*)?"
        x, y = _numbers(text, rf"\[{_PAIR}{height}\]\s*\]$" if last else rf"^\[\s*\[{_PAIR}{height}\]")
        if np.isnan(x).any():
            start = _WKT.format("(?:multi)?linestring")
            wkt_x, wkt_y = _numbers(text, rf",{_POSITION}\)+$" if last else rf"{start}{_POSITION},")
            x, y = np.where(np.isnan(x), wkt_x, x), np.where(np.isnan(y), wkt_y, y)
        return self._converted(y, x)

    def _converted(self, y: Numbers, x: Numbers) -> _Points:
        if self.first is None and len(rows := np.flatnonzero(np.abs(x * y) > 0)[:1000]):
            row = rows[np.argsort(np.abs(x[rows]))[len(rows) // 2]]
            self.first = float(y[row]), float(x[row])
            self.are_degrees = max(map(abs, self.first)) <= 180
        if self._or_degrees and self.needs_other_numbers:
            return y, x
        return self.crs.to_degrees(x=x, y=y)


def other_system(y: float, x: float) -> str:
    """What numbers that are too large for degrees may be, and the flag that says so."""
    projected = "a projection, such as --crs EPSG:32618 (UTM zone 18N) or EPSG:2263 (New York, in feet)"
    powers = [p for p in (5, 6, 7) if 1 <= abs(y) / 10**p <= 90 and abs(x) / 10**p <= 180]
    if not powers or y % 1 or x % 1:
        return f"These are not degrees. Name their coordinate system: {projected}"
    scaled = "; ".join(f"--crs e{p} makes them {y / 10**p:.2f}, {x / 10**p:.2f}" for p in powers)
    return f"These are not degrees. If they are degrees times a power of ten, {scaled}. Or name {projected}"


def _numbers(text: pl.Series, pattern: str) -> list[Numbers]:
    groups = text.str.extract_groups(pattern).struct.unnest().cast(pl.Float64, strict=False)
    return [group.to_numpy() for group in groups]
