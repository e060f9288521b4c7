"""GeoJSON's features as a table, with their whole geometries."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables.json_records import is_json
from hailgrid_replay.reading.tables.json_table import fields_of
from hailgrid_replay.reading.tables.records import Records
from hailgrid_replay.reading.tables.table import Table


def is_geojson(head: str) -> bool:
    """Whether a text that starts so holds features, or flat records with a geometry."""
    ours = r'"(features"\s*:|geometry"\s*:|Feature(?:Collection)?")'
    others = r'"(?:elements|nodes|links|edges|adjacency)"\s*:\s*\['
    return is_json(head) and bool((first := re.search(f"{ours}|{others}", head)) and first.lastindex)


def features_table(path: Path, features: Iterable[Any], exact: Sequence[str]) -> Table:
    """Lists and objects become JSON text. Converters keep OpenStreetMap's tags among the properties, or in `tags`."""
    records = Records(path, "feature")
    for count, feature in enumerate(features, 1):
        try:
            cells = dict(fields_of(feature))
            if isinstance(cells.get("tags"), dict):
                cells |= cells.pop("tags")
            if (geometry := feature.get("geometry")) and not isinstance(geometry, str):
                geometry = _tidied(geometry)
            cells["geometry"] = geometry or None
        except (LookupError, ValueError, TypeError, AttributeError):
            raise InputError(f"{path}: feature {count:,} is not GeoJSON: {feature!s:.120}") from None
        records.add({name: json.dumps(c) if isinstance(c, list | dict) else c for name, c in cells.items()})
    return records.table(exact)


def _tidied(geometry: dict[str, Any]) -> dict[str, Any]:
    if "geometries" in geometry:
        return {"type": geometry["type"], "geometries": [*map(_tidied, geometry["geometries"])]}
    return {"type": geometry["type"], "coordinates": _flat(geometry.get("coordinates", []))}


def _flat(coordinates: Any) -> Any:
    """With positions of at most three numbers, which is all that GEOS reads."""
    if coordinates and isinstance(coordinates[0], list):
        return [_flat(inner) for inner in coordinates]
    position = [float(number) for number in coordinates[:2]]
    if not all(map(math.isfinite, position)):
        raise ValueError(position)
    return position + [
        height for height in coordinates[2:3] if isinstance(height, int | float) and math.isfinite(height)
    ]
