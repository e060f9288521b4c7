"""Road networks in JSON: Overpass's answers, and NetworkX's node-link and adjacency data."""

from pathlib import Path
from typing import Any

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.listing import Listing, with_ends
from hailgrid_replay.reading.roads.osm_files import Extract, read_overpass_json
from hailgrid_replay.reading.tables.json_records import decode_json
from hailgrid_replay.reading.tables.records import Records
from hailgrid_replay.reading.text_file import read_text


def read_json(path: Path) -> Extract | Listing:
    document = decode_json(path, read_text(path))
    keys = document if isinstance(document, dict) else {}
    if isinstance(keys.get("elements"), list):
        return read_overpass_json(path, keys)
    if "nodes" in keys and keys.keys() & {"links", "edges", "adjacency"}:
        return _read_node_link(path, keys)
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
