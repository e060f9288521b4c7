"""Which ways the edges of a listing may be driven. Some sources list a two-way street twice, and others once."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hailgrid.kernel import Bools, Floats
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.points import Nodes
from hailgrid_replay.reading.roads.tags import TAXI_ONEWAY_KEYS, values_of
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.cells import FALSE_WORDS, TRUE_WORDS

_UNMARKED, _BOTH, _AGAINST, _ALONG, _NEITHER, _CLOSED, _UNKNOWN = range(7)
"""What a `oneway` cell says. Of several values in one cell, the highest holds."""

_MARKS = {
    **dict.fromkeys(
        (*FALSE_WORDS, "b", "both", "alternating", "tw", "twoway", "bothways", "bidirectional"), _BOTH
    ),
    **dict.fromkeys((*TRUE_WORDS, "ft", "oneway", "forward", "fromto"), _ALONG),
    **dict.fromkeys(("-1", "-1.0", "reverse", "tf", "backward", "tofrom"), _AGAINST),
    "reversible": _NEITHER,
    "nv": _CLOSED,
}
_FROM_AND_TO = {"f": _ALONG, "t": _AGAINST}
"""Beside B for both, as in Geofabrik's, HERE's and Chicago's files."""
_WITH_AND_AGAINST = {"w": _ALONG, "a": _AGAINST, "t": _BOTH, "p": _CLOSED}
"""As in New York's LION, where P is for pedestrians."""
_OF_TRAFFIC = "(traf|trav|one_?way).*dir|dir.*tra[fv]"


class Directions(NamedTuple):
    """For each row, whether it gives an edge from its tail to its head, and one back."""

    along: Bools
    back: Bools
    closed: Bools
    turned: Bools
    """Whether the row runs against its OpenStreetMap way, so that `forward` tags are for the way back."""


def is_true(cells: pl.Series) -> Bools:
    return cells.str.to_lowercase().is_in(TRUE_WORDS).fill_null(False).to_numpy()


def read_directions(
    listing: Listing,
    fields: Fields,
    nodes: Nodes,
    lengths_m: Floats,
    used: Bools,
    implied: Bools,
    oneway: bool | None,
    shapes: Floats | None,
) -> Directions:
    """`used` marks rows for cars, `implied` motorways and roundabouts. `oneway` is the user's word on unmarked rows.

    Bare lines have `shapes`: a number each, in which two lines agree if they are the same street.
    """
    edges = listing.edges
    marks, in_osm_words = _marks(listing, fields)
    turned = is_true(edges.text("reversed")) if "reversed" in edges else np.zeros(len(edges), bool)
    against = marks == _AGAINST
    if listing.directed or "osmid" in edges or "reversed" in edges:
        marks[against], turned = _ALONG, turned | against
        listing.note(against, "edges with oneway -1 are taken as already turned, as by OSMnx.")
    else:
        listing.note(against, "edges are marked as one-way from their end to their start.")
    if fields.find(edges, "dir_flag") and oneway is None:
        _add_dir_flags(listing, marks)
    if ((unmarked := marks == _UNMARKED) & used).any():
        if oneway is None:
            oneway = _guess_oneway(listing, nodes, unmarked & used, in_osm_words, shapes)
        marks[unmarked] = np.where(implied | oneway, _ALONG, _BOTH)[unmarked]
    if for_taxis := [edges.text(column) for key in TAXI_ONEWAY_KEYS if (column := fields.find(edges, key))]:
        marks[pl.select(pl.coalesce(for_taxis).eq_missing("no")).to_series().to_numpy()] = _BOTH

    both = (marks == _BOTH) & (nodes.tails >= 0) & (nodes.heads >= 0)
    twinned = _has_reverse(nodes, both, shapes)
    if listing.directed is False or twinned.sum() < 0.5 * both.sum():
        # Where each street is listed once, a reverse of another length is another street.
        twinned = _has_reverse(nodes, both & used, lengths_m if shapes is None else shapes)
    else:
        listing.note(
            both & ~twinned & used, "two-way edges were listed once, unlike the rest, and got their way back."
        )
    return Directions(
        both | (marks == _ALONG), (both & ~twinned) | (marks == _AGAINST), marks == _CLOSED, turned
    )


def _add_dir_flags(listing: Listing, marks: np.ndarray) -> None:
    """GMNS's `dir_flag` is 0 on an undirected link. Its -1 says only that the link's shape is drawn backwards."""
    flags, unmarked = listing.edges.numbers("dir_flag"), marks == _UNMARKED
    marks[unmarked & (flags == 0)], marks[unmarked & (np.abs(flags) == 1)] = _BOTH, _ALONG
    listing.note(
        unmarked & (flags == -1),
        "edges with dir_flag -1 go as listed, as in GMNS. --columns oneway=dir_flag turns them round.",
    )


def _marks(listing: Listing, fields: Fields) -> tuple[np.ndarray, bool]:
    """What each row says, and whether the column is in OpenStreetMap's words, in which no value means two-way."""
    edges, oneway = listing.edges, fields.find(listing.edges, "oneway")
    column = oneway or fields.find(edges, "two_way")
    if column is None and fields.given.keys().isdisjoint(("oneway", "two_way")):
        column = oneway = _guess_column(listing, fields)
    if column is None or edges.empty(column).all():
        return np.full(len(edges), _UNMARKED), "osmid" in edges and "reversed" in edges
    words = edges.filled(column).str.to_lowercase().fill_null("")
    meanings = _meanings(edges, words, is_oneway=bool(oneway))
    cells = meanings.keys()
    if "n" in cells and cells & {"ft", "tf"}:
        closes = meanings["n"] == _CLOSED
        taken = "closed to cars, as in ArcGIS" if closes else "two-way, though in ArcGIS N closes a street"
        listing.notes.append(f"Edges with {column} N are taken as {taken}.")
    marks = words.replace_strict(meanings).to_numpy(writable=True)
    if listing.directed is None:
        edges.refuse(marks == _UNKNOWN, "is neither true nor false", column)
    elif (unknown := marks == _UNKNOWN).any():
        marks[unknown] = _ALONG if listing.directed else _BOTH
        example = words[int(unknown.argmax())][:40]
        listing.note(unknown, f"edges have an unknown {column}, such as {example!r}, and stay as listed.")
    is_osm = bool(oneway) and (listing.directed is not None or "highway" in edges or "osmid" in edges)
    return marks, is_osm and bool(cells & {"yes", "no", "-1"}) and not cells & {"true", "false"}


def _meanings(edges: Table, words: pl.Series, *, is_oneway: bool = True) -> dict[str, int]:
    """What each of a column's lower-case words says. Some letters mean different things in different company."""
    counts = Counter(dict(words.value_counts().rows()))
    known = _MARKS
    if not is_oneway:
        known = dict.fromkeys(TRUE_WORDS, _BOTH) | dict.fromkeys(FALSE_WORDS, _ALONG)
    elif "b" in counts or "fclass" in edges:
        known = known | _FROM_AND_TO
    elif "t" in counts and counts.keys() & {"w", "a"}:
        known = known | _WITH_AND_AGAINST
    # Beside FT and TF, N is "no" unless most two-way streets are marked another way.
    if counts.keys() & {"ft", "tf"} and counts["n"] < counts[""] + counts["b"]:
        known = known | {"n": _CLOSED}

    def meaning(value: str) -> int:
        return known.get(re.sub(r"(?<=[a-z])[ _-](?=[a-z])", "", value), _UNKNOWN)

    return {cell: max(map(meaning, values_of(cell)), default=_UNMARKED) for cell in counts}


def _guess_column(listing: Listing, fields: Fields) -> str | None:
    """A column such as `trafdir` or `dir_travel`, if it varies and every word in it is understood."""
    for column in listing.edges.columns:
        if "dir" in column and not re.search("bi[kc]|ped|bus", column):
            words = listing.edges.filled(column).str.to_lowercase().fill_null("")
            meanings = _meanings(listing.edges, words)
            is_of_traffic = re.search(_OF_TRAFFIC, column) or meanings.keys() & {"ft", "tf"}
            if is_of_traffic and len(meanings) > 1 and _UNKNOWN not in meanings.values():
                fields.read.add(column)
                listing.notes.append(
                    f"{column} is taken as the direction of traffic. --columns oneway= says otherwise."
                )
                return column
    return None


def _guess_oneway(
    listing: Listing, nodes: Nodes, unmarked: Bools, in_osm_words: bool, shapes: Floats | None
) -> bool:
    """Whether the unmarked rows are one-way. A guess that the source does not bear out is noted."""
    if listing.directed is False:
        return False
    share_reversed = _has_reverse(nodes, unmarked, shapes)[unmarked].mean()
    if share_reversed >= (0.5 if in_osm_words else 0.05):
        return True
    subject = f"{unmarked.sum():,} edges with no oneway value are taken as"
    if in_osm_words:
        why = "as in OpenStreetMap"
    elif shapes is not None:
        why = "since they are bare lines"
    elif len(unmarked) > 1 and 2 * _largest(nodes, ~unmarked) < _largest(nodes, np.ones(len(unmarked), bool)):
        why = "since most nodes would else be cut off"
    else:
        listing.notes.append(
            f"{subject} one-way, though hardly any is listed both ways. --oneway no says otherwise."
        )
        return True
    listing.notes.append(f"{subject} two-way, {why}. --oneway yes says otherwise.")
    return False


def _has_reverse(nodes: Nodes, among: Bools, lengths_m: Floats | None = None) -> Bools:
    """The rows of `among` whose reverse is among them too, and of the same length if lengths are given.

    A loop is not its own reverse.
    """
    decimetres = np.zeros(len(among)) if lengths_m is None else np.nan_to_num(lengths_m).round(1)
    rows = pl.DataFrame({"a": nodes.tails, "b": nodes.heads, "length": decimetres}).with_row_index()
    rows = rows.filter(pl.Series(among & (nodes.tails >= 0) & (nodes.heads >= 0)))
    found = np.zeros(len(among), bool)
    ways = rows.group_by("a", "b", "length").len().filter((pl.col("a") != pl.col("b")) | (pl.col("len") > 1))
    found[
        rows.join(ways, left_on=("a", "b", "length"), right_on=("b", "a", "length"), how="semi")["index"]
    ] = True
    return found


def _largest(nodes: Nodes, two_way: Bools) -> int:
    """The size of the largest strong component."""
    known = (nodes.tails >= 0) & (nodes.heads >= 0)
    tails = np.concatenate((nodes.tails[known], nodes.heads[known & two_way]))
    heads = np.concatenate((nodes.heads[known], nodes.tails[known & two_way]))
    matrix = coo_array((np.ones(len(tails)), (tails, heads)), shape=(len(nodes.lats),) * 2)
    return int(np.bincount(connected_components(matrix.tocsr(), connection="strong")[1]).max())
