"""Areas and tariffs on the small flat town, as files."""

import json

from tests.support.points import point


def ring(west_m, east_m, south_m=-100, north_m=100):
    corners = (west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m), (west_m, south_m)
    return [list(point(*corner)[::-1]) for corner in corners]


def feature(name, kind, *rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": {"name": name, "kind": kind, **properties}, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def areas_file(folder, *features):
    (path := folder / "areas.geojson").write_text(json.dumps(collection(*features)))
    return str(path)


def tariff_file(folder, text):
    (path := folder / "tariff.toml").write_text(text, encoding="utf-8")
    return str(path)
