"""Banned turns, built into a graph by giving a junction one more node for each approach that has a ban.

The index then needs no notion of a turn.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from hailgrid.kernel import Ints

Turn = tuple[int, ...]
"""Two or more edges, each of which starts where the one before it ends."""


def split_junctions(
    nodes: int, tails: Ints, heads: Ints, banned: Iterable[Turn]
) -> tuple[Ints, Ints, Ints, Ints]:
    """A graph with just those ways of the given one that hold no banned turn.

    Each new node stands for the first edges of a banned turn, just driven, and lacks the edges that would finish one.
    Returns the node that each node copies, the edge that each edge copies, and the tails and heads. The given nodes
    and edges come first, each as its own copy.
    """
    bans = set(banned)
    begun = sorted({turn[:count] for turn in bans for count in range(1, len(turn))})
    node_after = {edges: nodes + index for index, edges in enumerate(begun)}
    junctions = np.array([heads[edges[-1]] for edges in begun], int)
    leaving = defaultdict(list)
    for edge in np.flatnonzero(np.isin(tails, junctions)).tolist():
        leaving[tails[edge]].append(edge)

    first_heads, added = heads.copy(), []
    for edges, junction in zip(begun, junctions, strict=True):
        if len(edges) == 1:
            first_heads[edges[0]] = node_after[edges]
        for edge in leaving[junction]:
            if bans.isdisjoint(_endings((*edges, edge))):
                under_way = (
                    node_after[ending] for ending in _endings((*edges, edge)) if ending in node_after
                )
                added.append((edge, node_after[edges], next(under_way, heads[edge])))
    copied, more_tails, more_heads = np.array(added, int).reshape(-1, 3).T
    return (
        np.append(np.arange(nodes), junctions),
        np.append(np.arange(len(tails)), copied),
        np.append(tails, more_tails),
        np.append(first_heads, more_heads),
    )


def _endings(edges: Turn) -> Iterator[Turn]:
    """Longest first."""
    return (edges[start:] for start in range(len(edges)))
