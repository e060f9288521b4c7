"""SUMO's networks, made with its netconvert from junctions and streets."""

import hashlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sumo
from platformdirs import user_cache_path

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.sources import files_of, read_source
from hailgrid_replay.reading.text_file import open_unpacked

_TOWN_SPEED_MS = 40 / 3.6
_NETCONVERT = (
    "--proj.utm",
    "--geometry.remove",
    "--no-turnarounds.tls",
    "--junctions.join",
    "--junctions.join-dist=25",  # The two halves of a divided road share a junction, or their queues lock.
    "--no-warnings",
    "--xml-validation=never",
)


class NetJunction(NamedTuple):
    """Where streets meet. A `signal` has a fixed cycle of 90 s."""

    lat: float
    lon: float
    signal: bool


class NetStreet(NamedTuple):
    """One direction of a street, between two junctions by their indexes. `bends` are latitudes and longitudes."""

    tail: int
    head: int
    lanes: int
    speed_ms: float
    no_stopping: bool
    bends: Sequence[Sequence[float]] = ()


def net_file(source: Path) -> Path:
    """A SUMO network as it is, or one made from any other source of roads.

    The roads that are faster than most get two lanes each way, and signals where they meet others.
    """
    if files_of(source) == [source]:
        with open_unpacked(source, workbooks=True) as (stream, _):
            if re.search(rb"<net[\s>]", stream.read(1 << 16)):
                return source
    graph = read_source(source)
    speeds = np.full(len(graph.tails), _TOWN_SPEED_MS)
    if graph.seconds is not None:
        speeds = np.maximum(graph.lengths_m / np.maximum(graph.seconds, 0.001), 1.0).round(1)
    is_main = speeds > np.median(speeds)
    pairs = np.unique(np.sort(np.column_stack((graph.tails, graph.heads))), axis=0)
    signals = np.bincount(pairs.ravel(), minlength=len(graph.lats)) > 2
    signals &= np.bincount(graph.heads[is_main], minlength=len(graph.lats)) > 0
    bends: list[list[list[float]]] = [[] for _ in speeds]
    if graph.bends is not None and graph.bend_spans is not None:
        bends = [graph.bends[start:end].tolist() for start, end in graph.bend_spans]
    no_stopping = np.zeros_like(is_main) if graph.no_stopping is None else graph.no_stopping
    columns = (graph.tails, graph.heads, 1 + is_main, speeds, no_stopping)
    return built_net(
        list(map(NetJunction, graph.lats.tolist(), graph.lons.tolist(), signals.tolist())),
        list(map(NetStreet, *(column.tolist() for column in columns), bends)),
    )


def built_net(junctions: Sequence[NetJunction], streets: Sequence[NetStreet]) -> Path:
    """The network in the user's cache, where it is built on first use. Raises `InputError` if netconvert fails."""
    nodes = "".join(
        f'<node id="{number}" x="{lon}" y="{lat}" type="{"traffic_light" if signal else "priority"}"/>\n'
        for number, (lat, lon, signal) in enumerate(junctions)
    )
    two_way = {(street.head, street.tail) for street in streets}
    edges = ""
    for number, (tail, head, lanes, speed_ms, no_stopping, bends) in enumerate(streets):
        shape = " ".join(f"{point[1]},{point[0]}" for point in (junctions[tail], *bends, junctions[head]))
        spread = "right" if (tail, head) in two_way else "center"
        priority = 2 * (round(speed_ms) + lanes) + no_stopping  # netconvert joins only edges of one priority.
        if tail != head:
            edges += (
                f'<edge id="{number}" from="{tail}" to="{head}" numLanes="{lanes}" speed="{speed_ms}" '
                f'priority="{priority}" spreadType="{spread}" shape="{shape}">'
                + '<param key="tunnel" value="yes"/>' * no_stopping  # A net has no other way to say so.
                + "</edge>\n"
            )
    digest = hashlib.sha256(f"{sumo.__version__} {_NETCONVERT} {nodes} {edges}".encode()).hexdigest()
    net = user_cache_path("hailgrid").resolve() / "nets" / f"{digest[:32]}.net.xml"
    if not net.is_file():
        print(f"Building a SUMO network, once, into {net}", file=sys.stderr)
        net.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=net.parent) as scratch:
            Path(scratch, "nodes.xml").write_text(f"<nodes>\n{nodes}</nodes>")
            Path(scratch, "edges.xml").write_text(f"<edges>\n{edges}</edges>")
            files = ("--node-files=nodes.xml", "--edge-files=edges.xml", "--output-file=net.xml")
            program = Path(sumo.SUMO_HOME, "bin", "netconvert")
            done = subprocess.run(
                [program, *files, *_NETCONVERT], cwd=scratch, capture_output=True, text=True
            )
            if done.returncode:
                raise InputError(
                    f"netconvert could not build a network from these roads: {done.stderr.strip()}"
                )
            Path(scratch, "net.xml").replace(net)
    return net
