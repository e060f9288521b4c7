"""Hub labels (Abraham et al., 2012) and the tables made from them. `Metric` describes their layout."""

from collections.abc import Callable

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Ints, kernel, leaf
from hailgrid.travel.metric import END_OF_LABEL, Metric, Words, label_way
from hailgrid.travel.roads.casts import as_bool, as_int
from hailgrid.travel.roads.contraction import KEY, NEXT, NO_WAY, OTHER, Hierarchy, contract
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.heap import pop, push

MAX_WORDS = 2**31 - 1

_LANES = 32


def hub_labels(graph: RoadGraph, by_time: bool, progress: Callable[[float], None]) -> Metric:
    """A metric of labels alone, for shortest or fastest ways. Its speeds are left for the caller to set."""
    nodes, times_ms, lengths_mm = len(graph.lats), graph.times_ms, graph.lengths_mm
    keys = ((times_ms if by_time and times_ms is not None else lengths_mm) << 32) + lengths_mm
    hierarchy = contract(nodes, graph.tails, graph.heads, keys)
    forward, backward = (
        np.lexsort((keys, graph.heads, graph.tails)),
        np.lexsort((keys, graph.tails, graph.heads)),
    )
    two_way = np.array_equal(graph.tails[forward], graph.heads[backward]) and (
        np.array_equal(graph.heads[forward], graph.tails[backward])
        and np.array_equal(keys[forward], keys[backward])
    )
    stride, sides = 3 if by_time else 2, 1 if two_way else 2
    words = np.zeros(64 * nodes, np.int32)
    done, used = 0, 2 * nodes
    while done < nodes:
        progress(0.5 + 0.5 * done / nodes)
        if len(words) == MAX_WORDS:
            raise InputError("the road network's index would pass 8 GB; cut the network down to one region")
        words.resize(min(len(words) * 3 // 2, MAX_WORDS), refcheck=False)
        done, used = _label_nodes(hierarchy, words, stride, sides, done, used)
    words.resize(used, refcheck=False)
    words.flags.writeable = False
    return Metric(1.0, 1.0, stride, words=words)


def tables_of(metric: Metric, nodes: Ints, hubs: int) -> Words:
    """Costs among some nodes, a row per destination; then, if the costs are times, the lengths as well.

    `hubs` is the number of nodes in the whole network.
    """
    tables = np.empty((metric.stride - 1, len(nodes), len(nodes)), np.int32)
    _fill_tables(metric, nodes, np.full((hubs, _LANES), NO_WAY), np.empty(_LANES, int), tables)
    return tables


def lengths_between(metric: Metric, sources: Ints, targets: Ints) -> Ints:
    """The millimetres from each source to the target beside it."""
    lengths_mm = np.empty(len(sources), int)
    _fill_lengths(metric, np.array(sources, int), np.array(targets, int), lengths_mm)
    return lengths_mm


@leaf
def _fill_lengths(metric: Metric, sources: Ints, targets: Ints, lengths_mm: Ints) -> None:
    for index in range(len(sources)):
        lengths_mm[index] = label_way(metric, sources[index], targets[index]) & 0xFFFFFFFF


@leaf
def _key_at(words: Words, entry: int, stride: int) -> int:
    return int((as_int(words[entry + 1]) << 32) + words[entry + stride - 1])


@kernel
def _label_nodes(
    hierarchy: Hierarchy, words: Words, stride: int, sides: int, done: int, used: int
) -> tuple[int, int]:
    """Label nodes from the top down while there is room. Return how many are done, and the words used.

    A hub is named by its rank. A node's label is the union of its upward neighbours' labels, less each hub
    that a higher one reaches as cheaply. With one side (two-way roads), one label serves both directions.
    """
    nodes = len(hierarchy.order)
    keys, hubs, heap = np.full(nodes, NO_WAY), np.empty(nodes, np.int64), np.empty((nodes, 2), np.int64)
    for rank in range(done, nodes):
        if used + 2 * (rank + 2) * stride > len(words):
            return rank, used
        node = hierarchy.order[rank]
        for side in range(sides):
            keys[rank] = 0
            size = _gather(hierarchy, words, stride, 2 * node + side, keys, heap)
            count = size
            words[2 * node + side] = words[2 * node + 1] = used
            for index in range(count):
                hubs[index], _, size = pop(heap, size)
                hub = hubs[index]
                if not _is_covered(words, stride, words[2 * hierarchy.order[hub] + 1 - side], hub, keys):
                    words[used + stride - 1] = keys[hub] & 0xFFFFFFFF
                    words[used], words[used + 1] = hub, keys[hub] >> 32
                    used += stride
            words[used], words[used + 1], words[used + stride - 1] = rank, 0, 0
            words[used + stride] = END_OF_LABEL
            used += stride + 1
            keys[rank] = NO_WAY
            for index in range(count):
                keys[hubs[index]] = NO_WAY
    return nodes, used


@leaf
def _gather(hierarchy: Hierarchy, words: Words, stride: int, owner: int, keys: Ints, heap: Ints) -> int:
    """Lower `keys` to the best way to each hub of the upward neighbours, and put those hubs on the heap."""
    size, arc = as_int(0), hierarchy.first[owner]
    while arc >= 0:
        entry = as_int(words[2 * hierarchy.arcs[arc, OTHER] + owner % 2])
        while words[entry] != END_OF_LABEL:
            hub, key = as_int(words[entry]), hierarchy.arcs[arc, KEY] + _key_at(words, entry, stride)
            if key < keys[hub]:
                if keys[hub] == NO_WAY:
                    size = push(heap, size, hub, hub)
                keys[hub] = key
            entry += stride
        arc = hierarchy.arcs[arc, NEXT]
    return size


@leaf
def _is_covered(words: Words, stride: int, label: int, hub: int, keys: Ints) -> bool:
    """Whether a higher hub, from the far side's `label` of `hub`, lies on a way that is as good."""
    entry = as_int(label)
    while words[entry] != hub:
        if keys[words[entry]] + _key_at(words, entry, stride) <= keys[hub]:
            return True
        entry += stride
    return False


@leaf
def _fill_tables(metric: Metric, nodes: Ints, keys: Ints, best: Ints, tables: Words) -> None:
    """Spread the labels of a block of destinations over the columns of `keys`, so that one pass over a
    source's label serves them all. Between blocks every key is `NO_WAY`."""
    words, stride, lanes = metric.words, metric.stride, len(best)
    for first in range(0, len(nodes), lanes):
        rows = min(lanes, len(nodes) - first)
        for lane in range(rows):
            _spread(metric, nodes[first + lane], keys, lane, as_bool(True))
        for column in range(len(nodes)):
            best[:] = NO_WAY
            entry = as_int(words[metric.labels_at + 2 * nodes[column]])
            while words[entry] != END_OF_LABEL:
                hub, key = np.uint32(words[entry]), _key_at(words, entry, stride)
                for lane in range(lanes):
                    best[lane] = min(best[lane], keys[hub, lane] + key)
                entry += stride
            for lane in range(rows):
                tables[stride - 2, first + lane, column] = best[lane] & 0xFFFFFFFF
                tables[0, first + lane, column] = best[lane] >> 32
        for lane in range(rows):
            _spread(metric, nodes[first + lane], keys, lane, as_bool(False))


@leaf
def _spread(metric: Metric, node: int, keys: Ints, lane: int, is_set: bool) -> None:
    entry = as_int(metric.words[metric.labels_at + 2 * node + 1])
    while metric.words[entry] != END_OF_LABEL:
        keys[metric.words[entry], lane] = _key_at(metric.words, entry, metric.stride) if is_set else NO_WAY
        entry += metric.stride
