"""A road network as plain arrays."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.roads.turns import Turn

MAX_NODES = 3_000_000
MAX_COST = 2**30
"""No way may take this many millimetres or milliseconds, so that two of them add up within 32 bits."""


@dataclass(frozen=True)
class RoadGraph:
    """Nodes, and one-way edges between their indexes. Without `seconds`, every edge has the same speed."""

    lats: Floats
    lons: Floats
    tails: Ints
    heads: Ints
    lengths_m: Floats
    seconds: Floats | None = None
    dropped: Counter[str] = field(default_factory=Counter)
    """How many nodes, edges or ways were left out on the way here, by reason."""
    no_stopping: Bools | None = None
    """The edges on which no car may stop, such as those of motorways, tunnels, bridges and ferries."""
    restrictions: tuple[tuple[Turn, ...], ...] = ()
    """Each turn restriction, as the turns that it bans."""
    kerbs: Bools | None = None
    """The nodes at which a car may stop, whichever street it comes by. `drivable_part` works them out."""
    points_name_nodes: bool = False
    """Whether a point with the very coordinates of a node means that node, kerb or not."""
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading it."""
    bends: Floats | None = None
    """Rows of latitude and longitude: the points that edges pass between their nodes."""
    bend_spans: Ints | None = None
    """Edge `e` passes `bends[bend_spans[e, 0] : bend_spans[e, 1]]`, in that order. Without this, all are straight."""
    private: Bools | None = None
    """The edges on which a trip may start or end, but which no route passes through."""
    turns_mid_street: bool = True
    """Whether a car may turn round anywhere on a two-way street where it may stop, or only at its ends."""
    drives_on_left: bool = False
    junctions: Ints | None = None
    """Once turn restrictions have split junctions, a number for each node that its copies share."""

    @property
    def may_stop(self) -> Bools:
        """The edges on which a car may stop."""
        return np.ones(len(self.tails), bool) if self.no_stopping is None else ~self.no_stopping

    @property
    def is_straight(self) -> Bools:
        """The edges that have no bends."""
        spans = np.zeros((len(self.tails), 2)) if self.bend_spans is None else self.bend_spans
        is_straight: Bools = spans[:, 0] == spans[:, 1]
        return is_straight

    @property
    def lengths_mm(self) -> Ints:
        return _thousandths(self.lengths_m)

    @property
    def times_ms(self) -> Ints | None:
        return None if self.seconds is None else _thousandths(self.seconds)

    def with_edges(self, kept: Bools | Ints, reason: str = "") -> "RoadGraph":
        """Only some edges, by mask or by index. The rest are counted under `reason`, if there is one."""
        tails, restrictions = self.tails[kept], self._restrictions_among(kept)
        lost = {
            reason: len(self.tails) - len(tails) if reason else 0,
            "turn restrictions on dropped edges": len(self.restrictions) - len(restrictions),
        }
        return replace(
            self,
            tails=tails,
            heads=self.heads[kept],
            lengths_m=self.lengths_m[kept],
            seconds=None if self.seconds is None else self.seconds[kept],
            no_stopping=None if self.no_stopping is None else self.no_stopping[kept],
            bend_spans=None if self.bend_spans is None else self.bend_spans[kept],
            private=None if self.private is None else self.private[kept],
            restrictions=restrictions,
            dropped=self.dropped + Counter(lost),
        )

    def with_nodes(self, kept: Ints, reason: str = "") -> "RoadGraph":
        """Some nodes in a new order, and the edges among them, sorted by tail."""
        renamed = np.full(len(self.lats), -1)
        renamed[kept] = np.arange(len(kept))
        graph = replace(
            self,
            lats=self.lats[kept],
            lons=self.lons[kept],
            kerbs=None if self.kerbs is None else self.kerbs[kept],
            junctions=None if self.junctions is None else self.junctions[kept],
            tails=renamed[self.tails],
            heads=renamed[self.heads],
            dropped=self.dropped + Counter({f"nodes {reason}": len(self.lats) - len(kept) if reason else 0}),
        )
        inside = np.flatnonzero((graph.tails >= 0) & (graph.heads >= 0))
        by_tail = inside[np.argsort(graph.tails[inside], kind="stable")]
        return graph.with_edges(by_tail, reason and f"edges {reason}")

    def _restrictions_among(self, kept: Bools | Ints) -> tuple[tuple[Turn, ...], ...]:
        if not self.restrictions:
            return ()
        renamed = {old: new for new, old in enumerate(np.arange(len(self.tails))[kept].tolist())}
        left = (
            tuple(tuple(map(renamed.__getitem__, turn)) for turn in turns if all(e in renamed for e in turn))
            for turns in self.restrictions
        )
        return tuple(turns for turns in left if turns)


def _thousandths(values: Floats) -> Ints:
    """At least 1, so that every step of a route makes progress."""
    return np.clip(np.rint(values * 1000), 1, MAX_COST).astype(np.int64)
