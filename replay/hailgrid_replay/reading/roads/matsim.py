"""MATSim's network.xml. Every link is one-way, whatever its `oneway` says."""

import json
import re
from itertools import pairwise
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.tags import CLASS_SPEEDS_KMH
from hailgrid_replay.reading.tables.records import Records
from hailgrid_replay.reading.text_file import refusing_damage

_SYSTEMS = {
    "gk4": "EPSG:31468",
    "dhdn_gk4": "EPSG:31468",
    "ch1903_lv03": "EPSG:21781",
    "ch1903_lv03_gt": "EPSG:21781",
    "ch1903_lv03_plus": "EPSG:2056",
    "ch1903_lv03_plus_gt": "EPSG:2056",
    "wgs84_svy21": "EPSG:3414",
    "atlantis": None,  # MATSim's name for a place that is nowhere.
}


def read_matsim(path: Path, stream: IO[bytes]) -> Listing:
    nodes, links = Records(path, "node"), Records(path, "link")
    row_of: dict[str | None, int] = {}
    ends: list[tuple[str | None, str | None]] = []
    bans: list[list[str | None]] = []
    crs = None
    with refusing_damage(path, "MATSim network", ElementTree.ParseError):
        for _, element in ElementTree.iterparse(stream):
            kind, names = element.tag.rpartition("}")[2], element.attrib
            if kind == "attribute" and names.get("name") == "coordinateReferenceSystem":
                crs = _system((element.text or "").strip())
            elif kind == "node":
                nodes.add({name: names.get(name) for name in ("id", "x", "y")})
                element.clear()
            elif kind == "link":
                extras = {
                    item.get("name"): (item.text or "").strip()
                    for item in element.iterfind(".//{*}attribute")
                }
                row_of[names.get("id")] = links.count
                ends.append((names.get("from"), names.get("to")))
                links.add(_link(names, extras))
                bans += [[names.get("id"), *rest] for rest in _bans(path, names, extras)]
                element.clear()
    listing = Listing(nodes.table(), links.table(), crs, directed=True)
    for ban in bans:
        rows = tuple(row_of.get(name, -1) for name in ban)
        if len(rows) > 1 and min(rows) >= 0 and all(ends[a][1] == ends[b][0] for a, b in pairwise(rows)):
            listing.turns.append(rows)
        else:
            listing.dropped["turn restrictions on turns that the network lacks"] += 1
    return listing


def _link(names: dict[str, str], extras: dict[str | None, str]) -> dict[str, str | None]:
    """The modes say whether a car may drive a link, so a class that is not for cars is left out."""
    highway = extras.get("osm:way:highway") or extras.get("type") or names.get("type", "")
    highway, speed = highway.removeprefix("highway."), names.get("freespeed")
    return {
        "from": names.get("from"),
        "to": names.get("to"),
        "length_m": names.get("length"),
        "speed_mps": None if speed == "Infinity" else speed,
        "modes": names.get("modes", "car") or "no mode",
        "oneway": "true",
        "highway": highway if highway in CLASS_SPEEDS_KMH else None,
        **{key: extras.get(f"osm:way:{key}") or extras.get(key) for key in ("tunnel", "bridge")},
    }


def _bans(path: Path, names: dict[str, str], extras: dict[str | None, str]) -> list[list[str]]:
    """The runs of links that may not follow this one."""
    text = extras.get("disallowedNextLinks") or "{}"
    try:
        return [[str(name) for name in run] for run in json.loads(text).get("car", [])]
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise InputError(
            f"{path}: link {names.get('id')} has unreadable disallowedNextLinks {text[:60]!r}"
        ) from None


def _system(name: str) -> str | None:
    if utm := re.fullmatch(r"WGS84_UTM(\d\d?)([NS])", name):
        return f"EPSG:{(32600 if utm[2] == 'N' else 32700) + int(utm[1])}"
    return _SYSTEMS.get(name.lower(), name or None)
