"""Our policies against SUMO's own dispatchers, on the streets of two cities. It needs the extra `sumo`.

python -m benchmarks.sumo [--cities midtown porto] [--fleets tight ample] [--rows default ...] [--seeds 0 1 2]
"""

import csv
import hashlib
import json
import pickle
import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import numpy as np
from platformdirs import user_cache_path

from benchmarks import NEW_YORK_DAY, SHARED, existing, run_script
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid_replay.playing import sumo
from hailgrid_replay.playing.sumo.nets import NetJunction, NetStreet, built_net
from hailgrid_replay.reading.roads.sources import read_source
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions
from hailgrid_replay.reading.tables import write_csv
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import Trace, Trip, open_trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

ORDERS = 450
"""In one hour."""
FLEETS = {"midtown": {"tight": 70, "ample": 110}, "porto": {"tight": 55, "ample": 90}}
ROWS = {
    "sumo-greedy": Settings(policy="sumo-greedy"),
    "sumo-closest": Settings(policy="sumo-greedy-closest"),
    "sumo-closest-swap": Settings(policy="sumo-greedy-closest", reassign=True),
    "nearest": Settings(policy="nearest"),
    "default": Settings(),
    "moves-and-advice": Settings(reassign=True, reposition=True),
}
MORE_ROWS = {
    "sumo-closest-10s": Settings(policy="sumo-greedy-closest", window_s=10),
    "sumo-closest-limits": Settings(policy="sumo-greedy-closest", options={"follow_traffic": 0}),
    "sumo-shared": Settings(policy="sumo-greedy-shared"),
    "sumo-extension": Settings(policy="sumo-route-extension"),
    "pooling": Settings(policy="pool-least-delay"),
    "no-roads": Settings(roads="none"),
    "moves": Settings(reassign=True),
    "advice": Settings(reposition=True),
}
"""Played only if named."""

_START = 1_449_014_400.0
"""19:00 in New York on 1 December 2015."""
_MIDTOWN = (40.7450, -73.9980), (40.7680, -73.9660)
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary")
_Value = TypeVar("_Value")


def main(
    cities: tuple[str, ...] = tuple(FLEETS),
    fleets: tuple[str, ...] = ("tight", "ample"),
    rows: tuple[str, ...] = tuple(ROWS),
    seeds: tuple[int, ...] = (0, 1, 2),
    bearing: int = 1,
    gps_noise: float = 0.0,
    plain: int = 0,
    out: str = "",
) -> None:
    """A fleet may also be a number. --plain 1 hides turns and bends from us. --out keeps each run in a folder."""
    known = ROWS | MORE_ROWS
    if unknown := {*rows} - known.keys() | {*cities} - FLEETS.keys():
        raise SystemExit(
            f"There is no {min(unknown)}. Cities: {', '.join(FLEETS)}. Rows: {', '.join(known)}."
        )
    options = SumoOptions(bearing=bool(bearing), gps_noise_m=gps_noise)
    print("| City, taxis | Dispatcher | Cost | Wait | Served | Empty km | Lateness | Once learnt | Short and late "
          "| Misjudged in 1,000 | Each seed's cost | CPU |\n" + "|---" * 12 + "|")  # fmt: skip
    for city in cities:
        for fleet in (FLEETS[city].get(name) or int(name) for name in fleets):
            for row in rows:
                folders = [Path(out, f"{city}-{fleet}-{row}-{seed}") if out else None for seed in seeds]
                settings = known[row]
                if plain and settings.roads is None:
                    settings = replace(settings, roads=str(_plain_roads(_city(city)[0])))
                runs = [
                    _play(city, fleet, replace(settings, seed=seed), options, folder)
                    for seed, folder in zip(seeds, folders, strict=True)
                ]
                print(f"| {city}, {fleet} | {row} | {' | '.join(_cells(runs))} |", flush=True)


def _cells(runs: list[Summary]) -> list[str]:
    def mean(path: str, form: str) -> str:
        values: list[Any] = runs
        for key in path.split("."):
            values = [value[key] for value in values if key in value]
        return form.format(np.mean(values)) if values else ""

    return [
        mean("mean_cost_s", "{:.0f} s"),
        mean("wait_s.mean", "{:.0f} s"),
        mean("served_share", "{:.1%}"),
        mean("empty_km", "{:.0f}"),
        mean("misjudged.lateness.all.mean_s", "{:.0f} s"),
        mean("misjudged.lateness.learnt.mean_s", "{:.0f} s"),
        mean("misjudged.lateness.short.late_share", "{:.0%}"),
        mean("misjudged.per_1000_rides", "{:.1f}"),
        ", ".join(f"{run['mean_cost_s']:.0f}" for run in runs),
        mean("cpu_s", "{:.0f} s"),
    ]


def net_and_trips(city: str, seed: int) -> tuple[Path, list[Trip]]:
    """A city's net, and an hour of its trips."""
    net, ends = _city(city)
    random = np.random.default_rng([seed, *b"orders"])
    rows = ends[random.choice(len(ends), ORDERS, replace=False)].tolist()
    return net, [Trip(Order(f"o{number}", *row)) for number, row in enumerate(rows)]


def _play(city: str, fleet: int, settings: Settings, options: SumoOptions, out: Path | None) -> Summary:
    """The runs of SUMO's dispatchers are kept until the city, or the code that plays it, changes."""
    net, trips = net_and_trips(city, settings.seed)

    def play() -> Summary:
        began = time.process_time()
        summary = sumo.play_in_sumo(Workload(Trace.of(trips), fleet=fleet), net, settings, options, out=out)
        return {**summary, "cpu_s": time.process_time() - began}

    if settings.policy not in SUMO_DISPATCHERS or out:
        return play()
    code = [path.read_text() for path in sorted(Path(sumo.__file__).parent.glob("*.py"))]
    used = settings.policy, settings.window_s, settings.reassign, settings.options, settings.seed
    return _kept((net.name, trips, fleet, used, replace(options, bearing=True, gps_noise_m=0.0), code), play)


def _plain_roads(net: Path) -> Path:
    """A folder of two tables: the net's junctions, and the straight edges between them."""
    graph, folder = read_source(net), net.with_suffix(".plain")
    assert graph.seconds is not None
    folder.mkdir(exist_ok=True)
    write_csv(
        folder / "nodes.csv", ("id", "lat", "lon"), zip(count(), graph.lats.tolist(), graph.lons.tolist())
    )
    columns = (graph.tails, graph.heads, graph.lengths_m, graph.seconds)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_csv(folder / "edges.csv", ("from", "to", "length_m", "seconds"), rows)
    return folder


def _kept(key: object, make: Callable[[], _Value]) -> _Value:
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    path = user_cache_path("hailgrid") / "benchmarks" / f"sumo-{digest}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    value: _Value = pickle.loads(path.read_bytes())
    return value


@cache
def _city(name: str) -> tuple[Path, np.ndarray[Any, Any]]:
    """The net, and the trips to draw from: rows of a time, a pickup and a drop-off."""
    if name == "porto":
        return _porto()
    return _midtown_net(), _kept((_MIDTOWN, _START), _midtown_trips)


def _in_box(points: np.ndarray[Any, Any], low: Any, high: Any) -> np.ndarray[Any, Any]:
    return np.asarray(((points > low) & (points < high)).all(axis=-1))


def _midtown_net() -> Path:
    """The map has no lanes or signals. Avenues get three lanes, every crossing a signal, and all 25 mph."""
    folder = existing(SHARED / "data/roads/manhattan")
    nodes, edges = (list(csv.DictReader((folder / f"{name}.csv").open())) for name in ("nodes", "edges"))
    points = {node["id"]: (float(node["lat"]), float(node["lon"])) for node in nodes}
    index = {key: n for n, key in enumerate(k for k in points if _in_box(np.array(points[k]), *_MIDTOWN))}
    inside = [edge for edge in edges if edge["from"] in index and edge["to"] in index]
    classes = {(e["from"], e["to"]): e["highway"] for e in inside if "motorway" not in e["highway"]}
    tunnels = {
        (e["from"], e["to"]) for e in inside if float(e["length_m"]) > 400
    }  # And viaducts: blocks are shorter.
    entering = Counter(head for _, head in classes)
    for tail, head in classes:  # Two signals with no room for a car between them lock, so one goes.
        if np.abs(np.subtract(points[tail], points[head])).max() < 0.00015:
            entering[min(tail, head, key=entering.__getitem__)] = 0
    streets = [
        NetStreet(
            index[tail],
            index[head],
            1 if kind not in _MAIN_ROADS else 2 if (head, tail) in classes else 3,
            11.18,
            (tail, head) in tunnels,
        )
        for (tail, head), kind in classes.items()
    ]
    return built_net([NetJunction(*points[key], entering[key] > 1) for key in index], streets)


def _midtown_trips() -> np.ndarray[Any, Any]:
    trace = open_trace(existing(NEW_YORK_DAY), TraceOptions(start="19:00", end="20:00"), Settings())
    orders = [trip.order for trip in trace.trips()]
    rows = np.array([(o.time, o.pickup_lat, o.pickup_lon, o.dropoff_lat, o.dropoff_lon) for o in orders])
    inset = np.add(_MIDTOWN, ((0.001,), (-0.001,)))
    return np.asarray(rows[_in_box(rows[:, 1:].reshape(-1, 2, 2), *inset).all(axis=1)])


def _porto() -> tuple[Path, np.ndarray[Any, Any]]:
    """Porto's centre with its bends. Main roads get 50 km/h and the rest 30, and signals are where two main ones meet.

    The shared trips are too few, so an hour of them is made up: each joins a real trip's start to a real trip's end,
    both moved to a junction nearby.
    """
    root = ElementTree.parse(existing(SHARED / "data/roads/samples/porto_centre.graphml")).getroot()
    names = {key.get("id"): key.get("attr.name") for key in root.iterfind("{*}key")}
    nodes, edges = (
        [
            {**each.attrib, **{names[data.get("key")]: data.text or "" for data in each}}
            for each in root.iterfind(path)
        ]
        for path in (".//{*}node", ".//{*}edge")
    )
    index = {node["id"]: number for number, node in enumerate(nodes)}
    points = np.array([(float(node["y"]), float(node["x"])) for node in nodes])
    streets = []
    for edge in edges:
        is_main = any(kind in edge["highway"] for kind in (*_MAIN_ROADS, "tertiary"))
        line = np.array(re.findall(r"-?[\d.]+", edge.get("geometry", "")), dtype=float).reshape(-1, 2)
        lanes, speed_ms = 1 + (is_main and edge["oneway"] == "True"), (50 if is_main else 30) / 3.6
        no_stopping = "motorway" in edge["highway"] or edge.get("tunnel") == "yes"
        streets.append(
            NetStreet(
                index[edge["source"]],
                index[edge["target"]],
                lanes,
                speed_ms,
                no_stopping,
                line[1:-1, ::-1].tolist(),
            )
        )
    main_roads = Counter(street.head for street in streets if street.speed_ms > 10)
    junctions = [
        NetJunction(lat, lon, main_roads[number] > 1 and int(nodes[number]["street_count"]) > 3)
        for number, (lat, lon) in enumerate(points.tolist())
    ]
    with existing(SHARED / "data/porto/train-1000.csv").open() as file:
        tracks = [track for row in csv.DictReader(file) if len(track := json.loads(row["POLYLINE"])) > 3]
    random, size = np.random.default_rng(0), 10 * ORDERS
    columns = [_START + random.uniform(0, 3600, (size, 1)).round()]
    for end in (0, -1):
        real = np.array([track[end][::-1] for track in tracks])
        drawn = random.choice(real[_in_box(real, points.min(0), points.max(0))], size)
        drawn += random.normal(0, 0.001, drawn.shape)
        nearest = points[np.abs(drawn[:, None] - points).sum(axis=2).argmin(axis=1)]
        columns.append(nearest + random.normal(0, 0.0003, drawn.shape))
    return built_net(junctions, streets), np.hstack(columns)


if __name__ == "__main__":
    run_script(main)
