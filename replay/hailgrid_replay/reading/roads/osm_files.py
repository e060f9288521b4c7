"""OpenStreetMap's ways, nodes and turn restrictions, out of PBF, XML or Overpass's JSON."""

import math
from array import array
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import numpy as np

from hailgrid.errors import InputError
from hailgrid.travel.roads.graph import MAX_NODES
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.text_file import refusing_damage

Point = tuple[float, float]
Ref = Hashable
"""A node's id, or its point where a file gives no ids."""

_KEPT_KEYS = frozenset((*rules.WAY_KEYS, *rules.FERRY_KEYS))


class Way(NamedTuple):
    refs: list[Ref]
    tags: rules.Tags


class Relation(NamedTuple):
    members: list[tuple[str, int, str]]
    """Each member's first letter of `node` or `way`, its id and its role."""
    tags: rules.Tags


@dataclass
class Extract:
    """What a file holds about roads. Overpass may list a thing twice, once without its tags."""

    path: Path
    ways: dict[int, Way] = field(default_factory=dict)
    points: dict[Ref, Point] = field(default_factory=dict)
    barriers: dict[Ref, rules.Access] = field(default_factory=dict)
    restrictions: dict[int, Relation] = field(default_factory=dict)
    has_nodes: bool = False
    """Whether any node is listed by itself, as it must be to bear tags."""
    _road_points: int = 0

    def add_way(self, number: int, refs: list[Ref], tags: rules.Tags) -> None:
        if "highway" not in tags and not rules.is_ferry(tags):
            return
        refs = refs if rules.is_road(tags) else []
        self._road_points += len(refs)
        if self._road_points > 5 * MAX_NODES:
            raise InputError(f"{self.path} has over {5 * MAX_NODES:,} road points; cut it down to one region")
        if refs or number not in self.ways:
            kept = {
                key: value for key, value in tags.items() if key in _KEPT_KEYS or key.startswith("oneway")
            }
            self.ways[number] = Way(refs, kept)

    def add_relation(self, number: int, members: Iterable[tuple[str, int, str]], tags: rules.Tags) -> None:
        if tags.get("type", "").startswith("restriction"):
            self.restrictions[number] = Relation(list(members), tags)

    def add_node_tags(self, ref: Ref, tags: rules.Tags) -> None:
        if "barrier" in tags:
            self.barriers[ref] = rules.access_at(tags)

    def locate(self, ref: int | None, lat: Any, lon: Any) -> Ref:
        """Keep a point, and return what a way calls it."""
        point = float(lat), float(lon)
        self.points[ref or point] = point
        return ref or point

    def wanted(self) -> set[Ref]:
        return {ref for way in self.ways.values() for ref in way.refs}

    def check_remark(self, remark: str) -> None:
        """Overpass answers a query that ran out of time or memory with what it had, and a remark."""
        if "error" in remark.lower():
            raise InputError(f"{self.path} is incomplete, for Overpass says: {remark.strip()[:200]}")


def read_pbf(path: Path) -> Extract:
    try:
        import osmium
    except ImportError:
        raise InputError(
            "reading an .osm.pbf file needs the extra `osm`; in the checkout, run: pip install '.[osm]'"
        ) from None
    extract, file = Extract(path), osmium.io.File(str(path), "pbf")

    def having(kind: Any, *keys: str) -> Any:
        return osmium.FileProcessor(file, kind).with_filter(osmium.filter.KeyFilter(*keys))

    with refusing_damage(path, "OpenStreetMap file", RuntimeError, TypeError, osmium.InvalidLocationError):
        for way in having(osmium.osm.WAY, "highway", "route"):
            refs: list[Ref] = []
            if rules.is_road(way.tags):  # Most are footways, whose points take long to list.
                refs = [
                    extract.locate(node.ref, node.lat, node.lon) if node.location.valid() else node.ref
                    for node in way.nodes
                ]
            extract.add_way(way.id, refs, dict(way.tags))
        for relation in having(osmium.osm.RELATION, "type"):
            if relation.tags["type"].startswith("restriction"):
                members = ((member.type, member.ref, member.role) for member in relation.members)
                extract.add_relation(relation.id, members, dict(relation.tags))
        wanted: set[Any] = extract.wanted()
        nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        if min(wanted, default=0) >= 0:  # The filter cannot hold the negative ids of an editor's new nodes.
            nodes = nodes.with_filter(osmium.filter.IdFilter(wanted))
        for node in nodes:
            if node.id in wanted and node.location.valid():
                extract.points[node.id], extract.has_nodes = (node.lat, node.lon), True
                if "barrier" in node.tags:
                    extract.add_node_tags(node.id, dict(node.tags))
    return extract


def read_overpass_json(path: Path, answer: dict[str, Any]) -> Extract:
    extract = Extract(path)
    extract.check_remark(str(answer.get("remark", "")))
    for count, element in enumerate(answer["elements"], 1):
        try:
            kind, number = element["type"], int(element["id"])
            tags = {
                key: str(value) for key, value in (element.get("tags") or {}).items() if value is not None
            }
            if kind == "node":
                extract.has_nodes = True
                extract.add_node_tags(number, tags)
                if "lat" in element:
                    extract.points[number] = float(element["lat"]), float(element["lon"])
            elif kind == "way":
                spots = element.get("geometry") or [None] * len(element.get("nodes", ()))
                ids: list[Any] = [int(ref) for ref in element.get("nodes", ())] or [None] * len(spots)
                refs = [
                    extract.locate(ref, spot["lat"], spot["lon"]) if spot else ref
                    for ref, spot in zip(ids, spots, strict=True)
                ]
                extract.add_way(number, refs, tags)
            elif kind == "relation":
                members = ((m["type"][:1], int(m["ref"]), m["role"]) for m in element.get("members", ()))
                extract.add_relation(number, members, tags)
            elif kind not in ("area", "count"):
                raise ValueError(kind)
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
            raise InputError(
                f"{path}: element {count:,} is not as Overpass writes it: {element!s:.120}"
            ) from None
    return extract


def read_osm_xml(path: Path, stream: IO[bytes]) -> Extract:
    """Unlike osmium, this takes all that Overpass adds to the format, and an editor's marks of deletion."""
    reader, parser = _XmlReader(path), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    reader.parser = parser
    try:
        parser.ParseFile(stream)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError, OverflowError) as error:
        line = "" if isinstance(error, expat.ExpatError) else f", line {parser.CurrentLineNumber}"
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is a damaged or incomplete OpenStreetMap file: {cause}{line}") from None
    return reader.finish()


class _XmlReader:
    """One pass. Nodes wait in flat arrays, since the ways that want them may come before or after."""

    parser: expat.XMLParserType

    def __init__(self, path: Path) -> None:
        self._extract = Extract(path)
        self._ids, self._coordinates = array("q"), array("d")
        self._names: dict[str, str] = {}
        self._tags: dict[str, str] = {}
        self._parts: list[Any] = []
        self._is_way = False

    def start(self, name: str, names: dict[str, str]) -> None:
        if name == "tag":
            self._tags[names["k"]] = names.get("v", "")
        elif name in ("node", "way", "relation"):
            self._names, self._tags, self._parts = names, {}, []
            self._is_way = name == "way"
        elif name == "nd" and self._is_way:
            ref = int(names["ref"]) if "ref" in names else None
            self._parts.append(
                self._extract.locate(ref, names["lat"], names["lon"]) if "lat" in names else ref
            )
        elif name == "member":
            self._parts.append((names["type"][:1], int(names["ref"]), names.get("role", "")))
        elif name == "remark":
            self._parts = []
            self.parser.CharacterDataHandler = self._parts.append

    def end(self, name: str) -> None:
        names, extract = self._names, self._extract
        if name == "remark":
            self.parser.CharacterDataHandler = None
            extract.check_remark("".join(self._parts))
        elif name not in ("node", "way", "relation"):
            return
        elif names.get("action") == "delete" or names.get("visible") == "false":
            if name == "way":
                extract.ways.pop(int(names["id"]), None)
        elif name == "node":
            self._ids.append(int(names["id"]))
            self._coordinates.extend((float(names.get("lat", math.nan)), float(names.get("lon", math.nan))))
            extract.add_node_tags(self._ids[-1], self._tags)
        elif name == "way":
            extract.add_way(int(names["id"]), self._parts, self._tags)
        else:
            extract.add_relation(int(names["id"]), self._parts, self._tags)

    def finish(self) -> Extract:
        extract, ids, points = self._extract, np.array(self._ids), np.array(self._coordinates).reshape(-1, 2)
        wanted = [ref for ref in extract.wanted() if isinstance(ref, int)]
        kept = np.isin(ids, wanted) & ~np.isnan(points).any(axis=1)
        extract.points.update(zip(ids[kept].tolist(), map(tuple, points[kept].tolist()), strict=True))
        extract.has_nodes = bool(len(ids))
        return extract
