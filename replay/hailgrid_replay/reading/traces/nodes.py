"""Where the nodes of a road network are, for files that give a node's id in place of a point."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.table_names import CRS_FILE
from hailgrid_replay.reading.tables import TableFile, read_text
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces.columns import guess, matching
from hailgrid_replay.reading.traces.points import PointReader
from hailgrid_replay.reading.traces.report import Numbers

NO_NODES = "give --roads or --nodes: the network that they are of, or its table of nodes"

_NODE_IDS = ["node_index", "node_id", "osmid", "node"]
_TABLE_NAMES = {
    "id": [*_NODE_IDS, "id", "index"],
    "lat": ["lat", "latitude", "y", "pos_y", "y_coord"],
    "lon": ["lon", "lng", "long", "longitude", "x", "pos_x", "x_coord"],
}


def is_table_of_nodes(path: Path) -> bool:
    """Whether a file that was given for zones has nodes instead."""
    file = _as_table(path, None)
    return file is not None and bool(matching(file.columns, _NODE_IDS))


class NodePoints:
    """The nodes of `source`, which is a road network or a table of nodes. It is read when first needed."""

    def __init__(self, source: str, options: TraceOptions) -> None:
        self.source, self._options = source, options

    def points(self, ids: pl.Series, _draws: Numbers | None = None) -> tuple[Numbers, Numbers]:
        """A latitude and longitude for each id; NaN for an unknown one."""
        # FleetPy writes a position that is at a node as 17;-1;-1.
        wanted = ids.cast(pl.String).str.strip_suffix(";-1;-1").str.strip_suffix(".0").to_frame("id")
        found = wanted.join(self._table, on="id", how="left", maintain_order="left")
        return found["lat"].to_numpy(writable=True), found["lon"].to_numpy(writable=True)

    @cached_property
    def _table(self) -> pl.DataFrame:
        path = Path(self.source).expanduser()
        file = _as_table(path, self._options.encoding)
        ids, lats, lons = self._of_network(path) if file is None else self._of_table(file)
        table = pl.DataFrame({"id": ids.cast(pl.String), "lat": lats, "lon": lons})
        return table.unique("id", keep="first")

    def _of_table(self, file: TableFile) -> tuple[pl.Series, Numbers, Numbers]:
        columns, table, beside = guess(file.columns, _TABLE_NAMES), file.read(), file.path.with_name(CRS_FILE)
        crs = self._options.crs or (read_text(beside) if beside.is_file() else file.crs)
        lats, lons = PointReader(crs, or_degrees=True).of_columns(table, columns["lat"], columns["lon"])
        table.refuse(
            (np.abs(lats) > 90) | (np.abs(lons) > 180),
            "the node is not in degrees; name its system with --crs",
        )
        return table.ids(columns["id"]), lats, lons

    def _of_network(self, path: Path) -> tuple[pl.Series, Numbers, Numbers]:
        from hailgrid_replay.reading.roads.sources import read_named_nodes  # Late, as few traces need it.

        points = read_named_nodes(path, self._options.crs)
        lats, lons = np.array([*points.values()], float).reshape(-1, 2).T
        return pl.Series([*map(str, points)], dtype=pl.String), lats, lons


def _as_table(path: Path, encoding: str | None) -> TableFile | None:
    if not {".zip", ".json", ".geojson", ".shp"} & {suffix.lower() for suffix in path.suffixes}:
        with suppress(InputError):
            file = TableFile(path, encoding=encoding)
            return file if len(guess(file.columns, _TABLE_NAMES)) == len(_TABLE_NAMES) else None
    return None
