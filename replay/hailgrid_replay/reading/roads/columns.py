"""A table's columns as OpenStreetMap's tags, and the note on those that were not read."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from hailgrid.kernel import Ints
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.errors import listed

_CLASS_NAMES = "class|type|kind|categ"
_ON_OTHERS = "bicycle|bike|cycleway|foot|sidewalk|ped_fac|horse|hgv|goods|parking|lanes_|turn_|source"
_ON_ACCESS = (
    "access|allow|permit|restr|prohib|forbid|clos|privat|status|barrier|one_?way|two_?way|dir|mode|vehic|motor|taxi|"
    rf"auto|driv|(^|_)(uses?|cars?)(_|$)|{_CLASS_NAMES}"
)
_HARMLESS = (
    r"(?<!val)(?<!pa)id$|^(\d+|unnamed_\d+|u|v|key|index.*|ref|code|lit|version|theme|notes?|routes|destinations?|z_order|reversed)$|"
    "name|node|geom|shape|bbox|^lanes$|width|len|dist|time|dur|speed|cost|weight|capacity|grade|slope|bearing|toll|"
    "surface|source|wiki|date|^vdf|^is_link$|^from_biway$"
)
_NAMED_IN_A_NOTE = 10


def read_tags(table: Table, fields: Fields, keys: Sequence[str]) -> tuple[list[dict[str, str]], Ints]:
    """The different sets of tags in a table, and which of them each row has."""
    columns = {key: column for key in keys if (column := fields.find(table, key))}
    if not columns:
        return [{}], np.zeros(len(table), int)
    cells = []
    for key, column in columns.items():
        text = table.text(column).str.to_lowercase()
        is_blank = table.empty(column) & ~((text == "none").fill_null(False).to_numpy() & (key == "maxspeed"))
        cells.append(text.set(pl.Series(is_blank), None).to_list())
    kinds: dict[tuple[str | None, ...], int] = {}
    kind_of = np.array([kinds.setdefault(row, len(kinds)) for row in zip(*cells, strict=True)], int)
    return [{key: value for key, value in zip(columns, row, strict=True) if value} for row in kinds], kind_of


def unpack_tags(listing: Listing, fields: Fields, keys: Sequence[str]) -> None:
    """Give a column to each of these tags that is packed in `other_tags`, as by ogr2ogr, or in a map `tags`."""
    for packed in ("other_tags", "tags"):
        if packed not in listing.edges:
            continue
        texts = listing.edges.text(packed)
        listing.note(
            (texts.str.starts_with('"') & ~texts.str.ends_with('"')).fill_null(False).to_numpy(),
            f"lines have their {packed} cut short, and may have lost a restriction.",
        )
        for key in keys:
            cells = texts.str.extract(rf"""["']{key}["']\s*(?:=>|:|, 'value':)\s*["']?((?:[^"',}}]|,\w)*)""")
            if cells.is_not_null().any():
                if column := fields.find(listing.edges, key):
                    cells = cells.fill_null(listing.edges.text(column))
                listing.edges = listing.edges.with_columns(cells.alias(column or key.replace(":", "_")))
                fields.read.add(packed)
                listing.is_layer = True


def guess_class_column(listing: Listing, fields: Fields) -> bool:
    """Where no column is known to hold the classes of road, take one such as `type` that has OpenStreetMap's words."""
    edges = listing.edges
    if "highway" in fields.given or fields.find(edges, "highway"):
        return False
    for column in edges.columns:
        if re.search(f"{_CLASS_NAMES}|facility_t", column) and not re.search(f"{_ON_OTHERS}|#", column):
            words = edges.text(column).str.to_lowercase().drop_nulls()
            share = words.is_in(list(rules.CLASS_SPEEDS_KMH)).sum() / max(len(words), 1)
            if share > 0.5 or words.is_in([*rules.OTHER_CLASSES, *rules.TAXI_SPEEDS_KMH]).any():
                fields.given["highway"] = column
                listing.notes.append(
                    f"{column} is taken as the class of road. --columns highway= says otherwise."
                )
                return True
    return False


def note_unread(listing: Listing, fields: Fields) -> None:
    """Name each column that was not read and may decide who can use a street, the likeliest first."""
    edges, likely, possible = listing.edges, [], []
    for column in edges.columns:
        if column == "layer":  # Some cities keep words such as PRIVATE and PAPER there, and not levels.
            likely += [column] * (
                column not in listing.chosen_by and edges.filled(column).str.contains(r"\p{L}").any()
            )
        elif column in fields.read or column in listing.chosen_by:
            continue
        elif re.search(_ON_ACCESS, column) and not re.search(_ON_OTHERS, column):
            likely.append(column)
        elif not re.search(_HARMLESS, column.partition("#")[0]) or (
            column == "lanes" and (edges.text(column) == "0").any()
        ):
            possible.append(column)
    if names := [column for column in likely + possible if not edges.empty(column).all()]:
        listing.notes.append(
            f"Not read: {listed(names, _NAMED_IN_A_NOTE)}. If one decides who may drive a street, name it "
            "with --columns, as highway=COLUMN, modes=COLUMN, access=COLUMN or oneway=COLUMN; or choose the rows "
            "by its codes, with --where COLUMN=VALUE."
        )
