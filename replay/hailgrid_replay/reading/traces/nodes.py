"""Where the nodes of a road network are, for files that give a node's id in place of a point."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path

import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.traces.report import Numbers

NO_NODES = "give --roads or --nodes: the network that they are of, or its table of nodes"


def is_table_of_nodes(path: Path) -> bool:
    """Whether a file that was given for zones has nodes instead."""
    if {".zip", ".json", ".geojson", ".shp"}.isdisjoint(suffix.lower() for suffix in path.suffixes):
        with suppress(InputError):
            return bool(matching(TableFile(path).columns, ["node_index", "node_id", "osmid", "node"]))
    return False


class NodePoints:
    """The nodes of `source`, which is a road network or a table of nodes. It is read when first needed."""

    def __init__(self, source: str, crs: str | None) -> None:
        self._source, self._crs = source, crs

    def points(self, ids: pl.Series, _draws: Numbers | None = None) -> tuple[Numbers, Numbers]:
        """A latitude and longitude for each id; NaN for an unknown one."""
        # FleetPy writes a position that is at a node as 17;-1;-1.
        wanted = ids.cast(pl.String).str.strip_suffix(";-1;-1").str.strip_suffix(".0").to_frame("id")
        found = wanted.join(self._table, on="id", how="left", maintain_order="left")
        return found["lat"].to_numpy(writable=True), found["lon"].to_numpy(writable=True)

    @cached_property
    def _table(self) -> pl.DataFrame:
        from hailgrid_replay.reading.roads.node_ids import read_named_nodes  # Late, as few traces need it.

        return read_named_nodes(Path(self._source).expanduser(), self._crs)
