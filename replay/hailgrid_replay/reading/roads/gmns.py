"""The tables that the General Modeling Network Specification (GMNS) keeps beside `node` and `link`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.kernel import Ints
from hailgrid.travel.roads.turns import Turn
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.listing import Listing, refuse_damage
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.errors import WrongTable

_UNITS = {
    "length_m": "m|met(er|re)s?",
    "length_km": "kms?|kilomet(er|re)s?",
    "length_mi": "mi|miles?",
    "length_ft": "ft|foot|feet",
    "speed_kmh": "km?p?h|km(per)?h(ou)?r|kilomet(er|re)s?(per)?hour",
    "speed_mph": "mph|mi(les?)?(per)?h(r|our)?",
    "speed_mps": "mp?s|met(er|re)s?(per)?sec(ond)?",
}
"""How `config` may spell the unit of each field, once all but its letters are left out."""


def with_gmns_tables(listing: Listing, names: Mapping[str, str], read: Callable[[str], Table]) -> Listing:
    """Add to a listing what these tables say. `names` are those of their files, by their names in GMNS."""
    unread = []
    for role, name in names.items():
        try:
            table = read(name) if role in _READERS else None
        except WrongTable:
            table = None
        if table is None or not _READERS[role](listing, table):
            unread.append(name)
    if unread:
        listing.notes.append(f"These tables are not read, so no limit in them is kept: {', '.join(unread)}.")
    return listing


def _read_config(listing: Listing, config: Table) -> bool:
    said = {
        name: config.text(name)[0]
        for name in ("long_length", "short_length", "speed", "crs")
        if name in config and len(config) and not config.empty(name)[0]
    }
    if crs := re.sub(r"^(\d+)(\.0)?$", r"EPSG:\1", said.pop("crs", "")):
        if _is_in_degrees(listing.nodes) and not _is_of_degrees(crs):
            listing.notes.append(f"The nodes are taken as WGS 84 degrees, though config says {crs[:40]!r}.")
        else:
            listing.crs = crs
    for name, unit in said.items():
        kind, letters = name.rpartition("_")[2], re.sub("[^a-z]", "", unit.lower())
        if found := [
            field for field, form in _UNITS.items() if kind in field and re.fullmatch(form, letters)
        ]:
            listing.units += found
        else:
            listing.notes.append(f"{config.path.name} gives {name} the unknown unit {unit[:40]!r}.")
    return bool(said or crs)


def _is_in_degrees(nodes: Table | None) -> bool:
    return nodes is not None and "x_coord" in nodes and bool(np.all(np.abs(nodes.numbers("x_coord")) <= 180))


def _is_of_degrees(crs: str) -> bool:
    try:
        return not Crs(crs).projected
    except InputError:
        return False


def _read_geometry(listing: Listing, shapes: Table) -> bool:
    """Links that have no geometry of their own name one by `geometry_id`."""
    links, fields = listing.edges, Fields(None)
    own, wanted, ids = (
        fields.find(*at) for at in ((links, "geometry"), (links, "geometry_id"), (shapes, "geometry_id"))
    )
    if not (wanted and ids and "geometry" in shapes) or (own and links.raw(own).dtype == pl.Binary):
        return False
    line_of = dict(zip(shapes.ids(ids), shapes.text("geometry"), strict=True))
    lines = pl.Series(
        own or "geometry", [name and line_of.get(name) for name in links.ids(wanted)], pl.String
    )
    shapes_of_links = links.filled(own).fill_null(lines) if own else lines
    is_lost = shapes_of_links.is_null().to_numpy() & ~links.empty(wanted)
    listing.note(is_lost, "links name a geometry_id that has no shape, and are taken as straight.")
    listing.edges = links.with_columns(shapes_of_links)
    return True


def _read_use_groups(listing: Listing, groups: Table) -> bool:
    """A group that holds a use by cars, or another such group, is a use by cars too."""
    if "use_group" not in groups or "uses" not in groups:
        return False
    members = dict(
        zip(groups.text("use_group").fill_null("").str.to_lowercase(), groups.text("uses"), strict=True)
    )
    while (
        found := {name for name, uses in members.items() if listing.admits_cars(uses or "")}
        - listing.car_modes
    ):
        listing.car_modes |= found
    return True


def _read_movements(listing: Listing, movements: Table) -> bool:
    if not ("ib_link_id" in movements and "ob_link_id" in movements and "link_id" in listing.edges):
        return False
    refuse_damage(movements, may_be_empty=True)
    if "penalty" in movements:
        listing.note(movements.numbers("penalty") > 0, "movements have a penalty, which is not read.")
    listing.movements = movements
    return True


_READERS = {
    "config": _read_config,
    "geometry": _read_geometry,
    "use_group": _read_use_groups,
    "movement": _read_movements,
}


def turns_not_listed(listing: Listing, rows: Ints, tails: Ints, heads: Ints) -> Iterator[Turn]:
    """The turns that `movements` bans among edges that come from these `rows` of the links.

    An edge that has movements may go on only by those that are for cars. One that has none may go on anywhere.
    A table with no U-turn at all is taken to say nothing of them, since osm2gmns leaves them out.
    """
    if (movements := listing.movements) is None:
        return
    edges_of, leaving = defaultdict[str, list[int]](list), defaultdict[int, list[int]](list)
    for edge, link in enumerate(listing.edges.ids("link_id").gather(rows)):
        edges_of[link].append(edge)
        leaving[tails[edge]].append(edge)
    column = Fields(None).find(movements, "modes")
    uses = movements.filled(column) if column else [None] * len(movements)
    allowed, links = dict[Turn, bool](), set(listing.edges.ids("link_id"))
    for a, b, use in zip(movements.ids("ib_link_id"), movements.ids("ob_link_id"), uses, strict=True):
        turns = [(i, o) for i in edges_of.get(a, ()) for o in edges_of.get(b, ()) if heads[i] == tails[o]]
        for turn in turns:
            allowed[turn] = allowed.get(turn, False) or use is None or listing.admits_cars(use)
        if not {a, b} <= links or (a in edges_of and b in edges_of and not turns):
            listing.dropped += Counter(["movements between links that do not meet"])
    has_u_turns = any(tails[i] == heads[o] for i, o in allowed)
    for i in sorted({turn[0] for turn in allowed}):
        for o in leaving[heads[i]]:
            if not allowed.get((i, o), tails[i] == heads[o] and not has_u_turns):
                yield i, o
