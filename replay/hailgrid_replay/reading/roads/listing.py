"""A source that lists its nodes and edges, as two tables, whatever kind of file it came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Bools
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.conditions import conditions_on, meeting

_CAR_MODES = frozenset(
    re.findall(r"\w+", "car cars auto automobile motorcar motor_vehicle drive driving taxi drt sov all")
)


@dataclass
class Listing:
    """Without `nodes`, the edges' geometry gives the points."""

    nodes: Table | None
    edges: Table
    crs: str | None = None
    """The coordinate system that the source names."""
    directed: bool | None = None
    """What a graph file says of its edges. A table says nothing."""
    turns: list[tuple[int, ...]] = field(default_factory=list)
    """Banned turns, as rows of `edges`."""
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    is_layer: bool = False
    """Whether `edges` are the features of a GIS layer, and not the rows of a plain table."""
    units: list[str] = field(default_factory=list)
    """The units that the source names for its lengths and speeds, as fields such as `length_mi`."""
    movements: Table | None = None
    """GMNS's table of the turns that are allowed."""
    car_modes: frozenset[str] = _CAR_MODES
    chosen_by: list[str] = field(default_factory=list)
    """The columns that `--where` has read."""

    def keep_where(self, text: str) -> None:
        """Drop the edges that do not meet the conditions of `--where`."""
        refuse_damage(self.edges)
        conditions = conditions_on(self.edges, text, "--where")
        if not (chosen := meeting(self.edges, conditions)).any():
            found = self.edges.shown(0, [condition.column for condition in conditions])
            raise InputError(f"no row of {self.edges.path} meets --where {text}; the first has {found}")
        self.dropped += Counter({"edges not chosen by --where": int(np.sum(~chosen))})
        self.edges, self.chosen_by = self.edges.rows_where(chosen), [each.column for each in conditions]

    def note(self, found: Bools | int, what: str) -> None:
        """Note how many were `found`, if any were. `what` follows their number."""
        if count := int(np.sum(found)):
            self.notes.append(f"{count:,} {what}")

    def admits_cars(self, modes: str) -> bool:
        """Whether a list of modes or uses names one that a taxi is."""
        return not self.car_modes.isdisjoint(re.findall(r"\w+", unicodedata.normalize("NFKC", modes).lower()))


def refuse_damage(table: Table, *, may_be_empty: bool = False) -> None:
    if not len(table) and not may_be_empty:
        raise InputError(f"{table.path} has no rows")
    table.refuse(table.overlong(), "the row has more cells than the header")
    table.refuse(table.broken(), "this is not a record")


def with_ends(edge: Mapping[str, Any], source: Any, target: Any, *, directed: bool | None) -> dict[str, Any]:
    """A graph's edge with `from` and `to`. In an undirected graph OSMnx keeps the true direction under those names."""
    if not directed and (str(edge.get("from")), str(edge.get("to"))) == (str(target), str(source)):
        source, target = target, source
    ends = {"from": source, "to": target}
    return ends | {
        name: value for name, value in edge.items() if name not in ("from", "to", "source", "target")
    }
