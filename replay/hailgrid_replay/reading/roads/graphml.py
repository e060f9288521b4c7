"""GraphML, as OSMnx and NetworkX save it."""

from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from hailgrid_replay.reading.roads.listing import Listing, with_ends
from hailgrid_replay.reading.tables.records import Records
from hailgrid_replay.reading.text_file import refusing_damage


def read_graphml(path: Path, stream: IO[bytes]) -> Listing:
    nodes, edges = Records(path, "node"), Records(path, "edge")
    keys: dict[str | None, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "all": {}}
    directed, crs = True, None
    with refusing_damage(path, "GraphML file", ElementTree.ParseError):
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            kind = element.tag.rpartition("}")[2]
            if event == "start":
                directed = directed and not (kind == "graph" and element.get("edgedefault") == "undirected")
            elif kind == "key":
                keys[element.get("id")] = name = (element.get("attr.name") or element.get("id", "")).lower()
                if default := element.findtext("{*}default"):
                    defaults.setdefault(element.get("for", "all"), {})[name] = default.strip()
            elif kind == "data" and keys.get(element.get("key")) == "crs":
                crs = (element.text or "").strip() or None
            elif kind in ("node", "edge"):
                data = {keys.get(item.get("key"), ""): (item.text or "").strip() for item in element}
                data = defaults["all"] | defaults[kind] | {name: text for name, text in data.items() if text}
                if kind == "node":
                    nodes.add({"id": None} | data | {"id": element.get("id")})
                else:
                    if own := element.get("directed"):
                        data.setdefault("oneway", own)
                    edges.add(
                        with_ends(data, element.get("source"), element.get("target"), directed=directed)
                    )
                element.clear()
    return Listing(nodes.table(), edges.table(), crs, directed)
