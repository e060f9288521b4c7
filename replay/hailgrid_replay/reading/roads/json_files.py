"""Road networks in JSON: Overpass's answers, NetworkX's node-link and adjacency data, and GeoJSON lines."""

import json
import re
from pathlib import Path
from typing import Any

from hailgrid.errors import InputError
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.roads.fields import SPEEDS_KMH, TIMES_S, Fields
from hailgrid_replay.reading.roads.geometry import joined
from hailgrid_replay.reading.roads.listed import graph_of_listing
from hailgrid_replay.reading.roads.listing import Listing, Records, with_ends
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.osm import graph_of_extract
from hailgrid_replay.reading.roads.osm_files import Extract, read_overpass_json
from hailgrid_replay.reading.roads.tags import is_ferry
from hailgrid_replay.reading.text_file import read_text


def read_json(path: Path, options: SourceOptions) -> RoadGraph:
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or incomplete JSON: {error}") from None
    keys = document if isinstance(document, dict) else {}
    if isinstance(keys.get("elements"), list):
        return graph_of_extract(read_overpass_json(path, keys), options)
    if "features" in keys:
        return _read_geojson(path, keys, options)
    if "nodes" in keys and keys.keys() & {"links", "edges", "adjacency"}:
        return graph_of_listing(_read_node_link(path, keys), options)
    found = f"the keys {', '.join(list(keys)[:8])}" if keys else "no keys"
    raise InputError(
        f"{path} is not a road network: it has {found}, and not `elements` (Overpass), `features` (GeoJSON), "
        "or `nodes` with `links` or `edges` (NetworkX)"
    )


def _objects(path: Path, items: Any, name: str) -> list[dict[str, Any]]:
    if not isinstance(items, list):
        raise InputError(f"{path}: `{name}` is not a list")
    for count, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"{path}: item {count:,} of `{name}` is {item!s:.60}, not an object")
    return items


def _read_node_link(path: Path, document: dict[str, Any]) -> Listing:
    nodes, edges = Records(path, "node"), Records(path, "edge")
    directed, graph = document.get("directed"), document.get("graph")
    if not isinstance(directed, bool | None):
        raise InputError(f"{path}: `directed` is {directed!r:.60}, not true or false")
    listed = _objects(path, document["nodes"], "nodes")
    for node in listed:
        nodes.add({"id": node.get("id")} | node)
    if "adjacency" in document:
        lists = document["adjacency"]
        if not isinstance(lists, list) or len(lists) != len(listed):
            raise InputError(f"{path}: `adjacency` does not hold one list for each node")
        links = [
            edge | {"source": node.get("id"), "target": edge.get("id")}
            for node, leaving in zip(listed, lists, strict=True)
            for edge in _objects(path, leaving, "adjacency")
        ]
    else:
        name = "links" if "links" in document else "edges"
        links = _objects(path, document[name], name)
    for edge in links:
        has_ends = "source" in edge and "target" in edge
        edges.add(with_ends(edge, edge["source"], edge["target"], directed=directed) if has_ends else edge)
    facts = graph.items() if isinstance(graph, dict) else graph if isinstance(graph, list) else ()
    crs = next(
        (fact[1] for fact in facts if isinstance(fact, list | tuple) and len(fact) == 2 and fact[0] == "crs"),
        None,
    )
    return Listing(nodes.table(), edges.table(), str(crs) if crs else None, directed)


def _read_geojson(path: Path, document: dict[str, Any], options: SourceOptions) -> RoadGraph:
    """Lines with OpenStreetMap's tags and no more are ways, which meet at any shared point. Others are edges."""
    extract, edges, others = Extract(path), Records(path, "line"), 0
    of_streets = {"geometry": "?"}  # A ferry's `from`, `to` and `duration` are not a listing's.
    for count, feature in enumerate(_objects(path, document["features"], "features"), 1):
        try:
            tags, geometry = _properties(feature), feature.get("geometry") or {}
            kind, coordinates = geometry.get("type"), geometry.get("coordinates", [])
            if kind == "Point":
                extract.has_nodes = True
                extract.add_node_tags((float(coordinates[1]), float(coordinates[0])), tags)
            elif kind in ("LineString", "MultiLineString"):
                lines = [coordinates] if kind == "LineString" else coordinates
                for line in lines:
                    extract.add_way(
                        len(extract.ways), [extract.locate(None, y, x) for x, y, *_ in line], tags
                    )
                of_streets |= {} if is_ferry(tags) else {name: text for name, text in tags.items() if text}
                for line in joined([[(float(x), float(y)) for x, y, *_ in line] for line in lines]) or [[]]:
                    points = ", ".join(f"{x} {y}" for x, y in line)
                    edges.add(tags | {"geometry": f"LINESTRING ({points})"})
            else:
                others += 1
        except InputError:
            raise
        except (LookupError, ValueError, TypeError, AttributeError):
            raise InputError(f"{path}: feature {count:,} is not GeoJSON: {feature!s:.120}") from None
    try:
        crs = str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        crs = None
    (sample := Records(path, "line")).add(of_streets)
    table, fields = sample.table(), Fields(options.columns)
    is_listed = fields.ends(table) or fields.measure(table, TIMES_S) or fields.measure(table, SPEEDS_KMH)
    if is_listed or options.columns or options.oneway is not None or not extract.ways:
        graph = graph_of_listing(Listing(None, edges.table(), crs), options)
    else:
        graph = graph_of_extract(extract, options, crs)
    if others:
        graph.dropped["features that are not lines"] += others
    return graph


def _properties(feature: dict[str, Any]) -> dict[str, str]:
    """Converters keep OpenStreetMap's tags among the properties, under `tags`, or as text in `other_tags`."""
    properties = dict(feature.get("properties") or {})
    if isinstance(properties.get("tags"), dict):
        properties |= properties.pop("tags")
    properties |= dict(re.findall(r'"([^"]+)"=>"([^"]*)"', str(properties.pop("other_tags", ""))))
    return {name: str(value) for name, value in properties.items() if value is not None}
