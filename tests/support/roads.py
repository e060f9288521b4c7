"""Generated road networks, and SciPy's answers on them."""

import functools
import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import EARTH_RADIUS_M, sphere_places
from hailgrid_replay.reading.roads.sources import read_source


def town(seed, side=9, *, timed=True, two_way=False, lat=-33.9, lon=-70.6):
    """A jittered grid of blocks of about 100 m, with one-way streets, gaps, parallels, loops and ties."""
    rng = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(side * side), side)
    lats = lat + (north + rng.uniform(-0.3, 0.3, side * side)) * 0.0009
    lons = lon + (east + rng.uniform(-0.3, 0.3, side * side)) * 0.0011
    nodes = np.arange(side * side).reshape(side, side)
    a = np.concatenate((nodes[:, :-1].ravel(), nodes[:-1].ravel(), rng.choice(nodes.ravel(), 6)))
    b = np.concatenate((nodes[:, 1:].ravel(), nodes[1:].ravel(), rng.choice(nodes.ravel(), 6)))
    a, b = np.append(a, [0, 0, 1]), np.append(b, [0, 1, 0])
    places = sphere_places(lats, lons)
    lengths_m = np.linalg.norm(places[a] - places[b], axis=1) * rng.uniform(1, 1.4, len(a))
    lengths_m = np.round(lengths_m, -1 if seed % 2 else 2)
    seconds = np.round(lengths_m / rng.choice([5, 10, 20], len(a)), 3)
    kept = np.tile(rng.random(len(a)) < 0.9, 2) if two_way else rng.random(2 * len(a)) < 0.8
    tails, heads = np.append(a, b)[kept], np.append(b, a)[kept]
    return RoadGraph(
        lats, lons, tails, heads, np.tile(lengths_m, 2)[kept], np.tile(seconds, 2)[kept] if timed else None
    )


NORTH, EAST, SOUTH, WEST, TUNNEL = (0.001, 0.0), (0.0, 0.0009), (-0.001, 0.0), (0.0, -0.001), (0.0007, 0.0007)


def crossroads():
    """Four arms of 120 m, but 110 m to the east. No left turn from the south, and a tunnel from north to east."""
    lats, lons = np.array([(0.0, 0.0), NORTH, EAST, SOUTH, WEST, TUNNEL]).T
    tails, heads = np.array([[0, 0, 0, 0, 1, 2, 3, 4, 1, 5], [1, 2, 3, 4, 0, 0, 0, 0, 5, 2]])
    lengths_m = np.array([120.0, 110, 120, 120, 120, 110, 120, 120, 90, 90])
    extras = {"no_stopping": np.arange(10) >= 8, "restrictions": (((6, 3),),), "notes": ("A note.",)}
    return RoadGraph(lats, lons, tails, heads, lengths_m, lengths_m / 10, **extras)


def write_folder(folder, graph):
    """Save a graph as nodes.csv and edges.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    nodes = [f"n{row},{lat},{lon}" for row, (lat, lon) in enumerate(zip(graph.lats, graph.lons, strict=True))]
    columns = [graph.lengths_m] if graph.seconds is None else [graph.lengths_m, graph.seconds]
    edges = [
        f"n{tail},n{head}," + ",".join(map(str, values))
        for tail, head, *values in zip(graph.tails, graph.heads, *columns, strict=True)
    ]
    header = "from,to,length_m" + ",seconds" * (graph.seconds is not None)
    (folder / "nodes.csv").write_text("\n".join(["id,lat,lon", *nodes]))
    (folder / "edges.csv").write_text("\n".join([header, *edges]))
    return folder


def matrix_of(graph, costs):
    """The cheapest edge between each two nodes."""
    least = {}
    for tail, head, cost in zip(graph.tails.tolist(), graph.heads.tolist(), costs.tolist(), strict=True):
        least[tail, head] = min(cost, least.get((tail, head), np.inf))
    return csr_array((list(least.values()), tuple(zip(*least, strict=True))), shape=(len(graph.lats),) * 2)


def source_rows(graph, network):
    """The row of the graph that each node of its network came from."""
    return KDTree(np.column_stack((graph.lats, graph.lons))).query(network.points)[1]


def scipy_costs(graph, network, costs, sources=None):
    """Dijkstra on the source graph: a row per source and a column per node, in the network's numbering."""
    rows = source_rows(graph, network)
    return dijkstra(matrix_of(graph, costs), indices=rows if sources is None else rows[sources])[:, rows]


@functools.cache
def real_city(shared, name, **settings):
    """A shared network's graph, and the network built from it (without a table, which is quicker)."""
    graph = read_source(shared / "data" / "roads" / name)
    return graph, build_network(graph, BuildSettings(table_nodes=0, **settings))


def at(east_m, north_m):
    """The point of a drawing, which lies on the equator."""
    return math.degrees(north_m / EARTH_RADIUS_M), math.degrees(east_m / EARTH_RADIUS_M)


def drawn(nodes, *, two_way=(), one_way=()):
    """Streets at 10 m/s between nodes given in metres. Each is two nodes' numbers, and then any bends."""
    edges = [*two_way, *((b, a, *bends[::-1]) for a, b, *bends in two_way), *one_way]
    shapes = [np.array([nodes[a], *bends, nodes[b]]) for a, b, *bends in edges]
    lengths_m = np.array([np.linalg.norm(np.diff(shape, axis=0), axis=1).sum() for shape in shapes])
    ends = np.cumsum([0, *(len(shape) - 2 for shape in shapes)])
    return RoadGraph(
        *np.array([at(*node) for node in nodes]).T,
        *np.array([edge[:2] for edge in edges]).T,
        lengths_m,
        lengths_m / 10,
        bends=np.array([at(*bend) for shape in shapes for bend in shape[1:-1]]).reshape(-1, 2),
        bend_spans=np.column_stack((ends[:-1], ends[1:])),
    )


def block():
    """A one-way block of 280 by 80 m, whose south side runs east."""
    return drawn([(0, 0), (280, 0), (280, 80), (0, 80)], one_way=[(0, 1), (1, 2), (2, 3), (3, 0)])


def bent(seed, side=5):
    """A jittered grid of blocks of about 120 m with bends, whose inner streets may be one-way."""
    rng = np.random.default_rng(seed)
    nodes = 120 * (np.argwhere(np.ones((side, side))) + rng.uniform(-0.15, 0.15, (side * side, 2)))
    two_way, one_way = [], []
    for a, b in [(a, a + step) for a in range(side * side) for step in (1, side)]:
        if b < side * side and (b - a > 1 or b % side):
            shares = np.sort(rng.choice([0.3, 0.5, 0.7], rng.integers(3), replace=False))
            bends = [
                tuple(nodes[a] + share * (nodes[b] - nodes[a]) + rng.uniform(-12, 12, 2)) for share in shares
            ]
            if b - a == 1 and a >= side and rng.random() < 0.6:
                one_way.append((a, b, *bends) if rng.random() < 0.5 else (b, a, *bends[::-1]))
            else:
                two_way.append((a, b, *bends))
    return drawn(nodes, two_way=two_way, one_way=one_way)


def shape_of(graph, edge):
    """The points of a drawn edge, ends included."""
    points = np.column_stack((graph.lats, graph.lons))
    return np.vstack(
        (points[graph.tails[edge]], graph.bends[slice(*graph.bend_spans[edge])], points[graph.heads[edge]])
    )


def beside(graph, edge, share, right_m):
    """The point that lies to the right of a share of a drawn edge."""
    shape = shape_of(graph, edge)
    steps = np.diff(shape, axis=0)
    along = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))
    north, east = steps[min(np.searchsorted(along, share * along[-1], "right"), len(steps)) - 1]
    point = np.array([np.interp(share * along[-1], along, shape[:, axis]) for axis in (0, 1)])
    return tuple(point + np.array(at(north, -east)) * right_m / math.hypot(north, east))
