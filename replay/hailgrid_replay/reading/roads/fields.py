"""Which column of a table of nodes or edges holds what."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, product

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.speed_limits import MPH
from hailgrid_replay.reading.roads.tags import ONEWAY_KEYS, WAY_KEYS
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.names import field_pairs, find_column, key_of

LENGTHS_M = {"length_m": 1.0, "length_km": 1000.0, "length_mi": 1000 * MPH, "length_ft": 0.3048}
TIMES_S = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "milliseconds": 0.001}
SPEEDS_KMH = {"speed_kmh": 1.0, "speed_mph": MPH, "speed_mps": 3.6}

UNITLESS = {
    "length_m": "length distance dist len",
    "seconds": "travel_time time duration free_flow_time tt",
    "speed_kmh": "speed free_speed avg_speed",
}
"""Names that state no unit. The usual one is tried, and checked against the map."""


def _with_units(field: str, units: str) -> str:
    names = (f"{name}_{unit}" for name in UNITLESS[field].split() for unit in units.split())
    return " ".join(names)


_NAMES = {
    "id": "osmid node_id node_index node nid index",
    "lat": "latitude",
    "lon": "lng long longitude",
    "x": "pos_x x_coord coord_x easting",
    "y": "pos_y y_coord coord_y northing",
    "from": "from_node from_node_id from_id u source source_id source_node start_node start_node_id start src "
    "origin tail init_node a_node node1",
    "to": "to_node to_node_id to_id v target target_id target_node end_node end_node_id end dst "
    "destination head term_node b_node node2",
    "length_m": "metres meters " + _with_units("length_m", "m metres meters"),
    "length_km": "km " + _with_units("length_m", "km"),
    "length_mi": "miles " + _with_units("length_m", "mi miles"),
    "length_ft": "feet " + _with_units("length_m", "ft feet"),
    "seconds": _with_units("seconds", "s sec secs seconds"),
    "minutes": _with_units("seconds", "min mins minutes"),
    "hours": _with_units("seconds", "h hr hours"),
    "milliseconds": _with_units("seconds", "ms"),
    "speed_kmh": "kph kmh " + _with_units("speed_kmh", "kph kmh kmph"),
    "speed_mph": "mph " + _with_units("speed_kmh", "mph"),
    "speed_mps": _with_units("speed_kmh", "mps ms"),
    "oneway": "is_oneway directed",
    "two_way": "is_two_way bidirectional",
    "highway": "fclass road_class road_type",
    "maxspeed": "speed_limit",
    "access": "",
    "tunnel": "is_tunnel",
    "bridge": "is_bridge",
    "layer": "",
    "modes": "allowed_uses",
    "geometry": "wkt geom the_geom wkb_geometry",
}
_RIVALS = (LENGTHS_M, TIMES_S, SPEEDS_KMH, ("oneway", "two_way"), ("lat", "y"), ("lon", "x"))
_SHAPEFILE_LETTERS = 10


def _cut_names() -> dict[str, str]:
    """What a shapefile leaves of each long name, where that can stand for no other name."""
    listed = " ".join([*_NAMES, *_NAMES.values(), *UNITLESS.values(), *WAY_KEYS, *ONEWAY_KEYS, "geometry_id"])
    alike = defaultdict(list)
    for name in sorted(set(listed.split()), key=len):
        alike[key_of(name[:_SHAPEFILE_LETTERS])].append(name)
    return {
        shortest: cut
        for cut, (shortest, *others) in alike.items()
        if shortest[_SHAPEFILE_LETTERS - 1 :][:1].isalnum()
        and all(name.startswith(shortest) for name in others)
    }


_CUT_NAMES = _cut_names()


class Fields:
    """Finds columns by `--columns`, and else by the names that common programs write."""

    def __init__(self, columns: str | None) -> None:
        self.given = dict(field_pairs(columns, _NAMES, "--columns"))
        """The columns that the user named. An empty name means that the field is not to be read."""
        self.read: set[str] = set()
        """The columns that have been asked for and found."""

    def check(self, tables: Iterable[Table]) -> None:
        """Refuse a named column that none of the tables has."""
        columns = [column for table in tables for column in table.columns]
        for field, column in self.given.items():
            if column and not find_column(columns, column):
                raise InputError(
                    f"--columns {field}={column}: there is no such column, only {', '.join(columns[:60])}"
                )

    def every(self, table: Table, field: str) -> list[str]:
        """The columns that may hold a field, the likeliest first."""
        if field in self.given:
            names = [self.given[field]]
        elif any(field in rivals and any(map(self.given.get, rivals)) for rivals in _RIVALS):
            names = []
        else:
            names = [field, *_NAMES.get(field, "").split()]
        return _present(table, names)

    def find(self, table: Table, field: str) -> str | None:
        """The column that holds a field. It then counts as `read`."""
        found = self.every(table, field)[:1]
        self.read.update(found)
        return next(iter(found), None)

    def measure(self, table: Table, units: dict[str, float]) -> list[tuple[str, str, bool]]:
        """The columns of a length, time or speed that are not empty: field, column, and whether the unit is sure."""
        found = [(field, column, True) for field in units for column in self.every(table, field)]
        if self.given.keys().isdisjoint(units):
            usual = next(iter(units))
            taken = _present(table, self.given.values())
            found += [
                (usual, name, False) for name in _present(table, UNITLESS[usual].split()) if name not in taken
            ]
        self.read.update(column for _, column, _ in found)
        return [(field, column, sure) for field, column, sure in found if not table.empty(column).all()]

    def ends(self, table: Table) -> tuple[str, str] | None:
        """The columns of the nodes that an edge leaves and enters."""
        tails, heads = (
            [self.given[field]] * (1 + len(_NAMES[field].split()))
            if field in self.given
            else [field, *_NAMES[field].split()]
            for field in ("from", "to")
        )
        # Names that speak of nodes need not be a pair, as when a shapefile has cut one of them.
        mixed = product(*([name for name in names if "node" in name] for names in (tails, heads)))
        for pair in (_present(table, pair) for pair in chain(zip(tails, heads, strict=True), mixed)):
            if len(pair) == 2:
                self.read.update(pair)
                return pair[0], pair[1]
        return None


def missing(table: Table, fields: str, example: str, more: str = "") -> InputError:
    """The error for a table in which `fields` were not found."""
    return InputError(
        f"{table.path} has no column {fields}; its columns are {', '.join(table.columns[:40])}. "
        f"Name yours as in `hailgrid roads build --columns {example}`{more}"
    )


def unread(table: Table, pattern: str, read: Iterable[str | None]) -> list[str]:
    """The columns that were not `read`, though their names match a pattern."""
    return [column for column in table.columns if re.search(pattern, column) and column not in read]


def _present(table: Table, names: Iterable[str]) -> list[str]:
    """A whole name comes before one that is cut short."""
    found = (
        find_column(table.columns, name) or find_column(table.columns, _CUT_NAMES.get(name, name))
        for name in filter(None, names)
    )
    columns = list(filter(None, found))
    for column in columns:
        if any(other.startswith(f"{column}#") for other in table.columns):
            raise InputError(f"{table.path} has two columns named {column}; remove or rename one")
    return list(dict.fromkeys(columns))
