"""The lengths and times that a source lists, with their units checked against the map."""

import re

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Floats
from hailgrid_replay.reading.crs import distances_km
from hailgrid_replay.reading.roads.fields import LENGTHS_M, SPEEDS_KMH, TIMES_S, Fields, missing, unread
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.points import Nodes

_LIKELY_KMH = (1.0, 200.0)


def read_lengths_m(listing: Listing, fields: Fields, nodes: Nodes, measured_m: Floats, used: Bools) -> Floats:
    """Each edge's length, or that measured on the map if it has none. Only the `used` rows are checked."""
    edges, straight_m = listing.edges, straight_lengths_m(nodes)
    if not (found := fields.measure(edges, LENGTHS_M)):
        _note_measuring(listing, fields)
        return measured_m
    field, column, is_sure = found[0]
    if not is_sure and (named := [unit for unit in listing.units if unit in LENGTHS_M]):
        field = _unit_that_fits(listing, column, named, measured_m, used)
    lengths_m = edges.numbers(column) * LENGTHS_M[field]
    absent = edges.empty(column) & (listing.directed is not None or "link_id" in edges)  # GMNS asks for none.
    edges.refuse(used & ~absent & ~(lengths_m >= 0), "is not a length", column)
    listing.note(used & absent, f"edges have no {column}, and are as long as their lines.")

    if (tested := used & ~absent & (measured_m > 1)).any():
        ratios = lengths_m[tested] / measured_m[tested]
        ratio = float(np.median(ratios))
        problem = (
            f"{edges.path}: as metres, {column} is typically {ratio:.3g} times an edge's line on the map"
        )
        unit = min(LENGTHS_M, key=lambda name: abs(np.log(max(ratio, 1e-12) * LENGTHS_M[name])))
        if nodes.doubtful and ratio < 0.01 and np.median(straight_m[tested]) > 20_000:
            raise InputError(f"{problem}. If x and y are not degrees, name their system with --crs")
        if not is_sure and (ratio < 0.01 or (3.25 < ratio < 3.4 and len(ratios) > 1)):
            raise InputError(f"{problem}. Name its unit, as in `roads build --columns {unit}={column}`")
        if _fit_better_swapped(nodes, lengths_m, tested, ratios):
            listing.notes.append(
                "The lengths fit better with latitude and longitude swapped. Check the columns."
            )
        elif not 0.8 < ratio < 2:
            listing.notes.append(
                f"{column} is typically {ratio:.3g} times an edge's line on the map. Check its unit, and --crs."
            )
    return np.where(absent, measured_m, lengths_m)


def _unit_that_fits(listing: Listing, column: str, named: list[str], measured_m: Floats, used: Bools) -> str:
    """The first unit that the source names, unless only another fits the map. Some say miles, and hold feet."""
    numbers = listing.edges.numbers(column)
    if not (tested := used & (measured_m > 1) & (numbers > 0)).any():
        return named[0]
    ratio = np.median(numbers[tested] / measured_m[tested])
    unit = next((unit for unit in (*named, "length_m") if 0.7 < ratio * LENGTHS_M[unit] < 3), named[0])
    if unit != named[0]:
        listing.notes.append(
            f"{column} is read as {unit}, which fits the map, though config says {named[0]}."
        )
    return unit


def _note_measuring(listing: Listing, fields: Fields) -> None:
    """For a source without lengths. In a table that has no times either, they are likely under another name."""
    edges, geometry = listing.edges, fields.find(listing.edges, "geometry")
    is_meant = listing.directed is not None or not fields.given.keys().isdisjoint(LENGTHS_M)
    is_meant |= "link_id" in edges and not unread(edges, "len|dist", ["length"])  # GMNS asks for none.
    if not (is_meant or geometry or fields.measure(edges, TIMES_S)):
        raise missing(edges, "length_m", "length_m=COLUMN", ", or leave COLUMN out for straight lines")
    likely = unread(edges, "len|dist|weight|cost|shape", [])
    hint = f" Not read: {', '.join(likely)}. --columns length_m=COLUMN names the lengths." if likely else ""
    listing.notes.append(
        f"The edges have no lengths, so their {'' if geometry else 'straight '}lines were measured.{hint}"
    )


def read_seconds(listing: Listing, fields: Fields, lengths_m: Floats, used: Bools) -> Floats:
    """Each edge's listed time, or else that at its listed speed, or else NaN."""
    edges, seconds, read = listing.edges, np.full(len(lengths_m), np.nan), []
    for units in (TIMES_S, SPEEDS_KMH):
        for field, column, is_sure in fields.measure(edges, units)[:1]:
            if not is_sure and (named := [unit for unit in listing.units if unit in units]):
                field, is_sure = named[0], True
            values, wanted = edges.numbers(column) * units[field], used & np.isnan(seconds)
            if not is_sure and np.isnan(values).all():  # Such as a `time` of day. It is noted below.
                continue
            read.append(column)
            is_sure |= column == "travel_time" and listing.directed is not None  # OSMnx defines it.
            kind = "time" if units is TIMES_S else "speed"
            edges.refuse(wanted & ~edges.empty(column) & ~(values >= 0), f"is not a {kind}", column)
            if units is SPEEDS_KMH:
                values = lengths_m / np.where(values > 0, values, np.nan) * 3.6
            if not is_sure and (tested := wanted & (values > 0) & (lengths_m > 0)).any():
                speed_kmh = float(np.median(lengths_m[tested] / values[tested])) * 3.6
                _check_unit(listing, column, speed_kmh, is_time=units is TIMES_S)
            seconds = np.where(np.isnan(seconds), values, seconds)
    untimed = used & np.isnan(seconds) & bool(read)
    listing.note(untimed, f"edges have no {' or '.join(read)}, and get the speed of their tags or class.")
    listing.note(
        used & (lengths_m > 10) & (lengths_m > seconds * 100),
        "edges are faster than 360 km/h, which widens every search.",
    )
    likely = unread(edges, "time|dur|speed|cost|weight|minute", [*read, fields.find(edges, "maxspeed")])
    if not read and (likely := [column for column in likely if not re.search("maxspeed|stamp", column)]):
        listing.notes.append(
            f"Not read: {', '.join(likely)}. --columns seconds=COLUMN names the edges' times."
        )
    return seconds


def _check_unit(listing: Listing, column: str, speed_kmh: float, *, is_time: bool) -> None:
    low, high = _LIKELY_KMH
    if not is_time:
        listing.notes.append(
            f"{column} is taken as km/h. --columns speed_mph={column} or speed_mps={column} says otherwise."
        )
    elif not low <= speed_kmh <= high:
        unit = min(TIMES_S, key=lambda name: abs(np.log(speed_kmh / TIMES_S[name] / 30)))
        raise InputError(
            f"{listing.edges.path}: as seconds, {column} gives a typical speed of {speed_kmh:,.4g} km/h. "
            f"Name its unit, as in `roads build --columns {unit}={column}`"
        )


def straight_lengths_m(nodes: Nodes) -> Floats:
    lats, lons, tails, heads = nodes.lats, nodes.lons, nodes.tails, nodes.heads
    return 1000 * distances_km(lats[tails], lons[tails], lats[heads], lons[heads])


def _fit_better_swapped(nodes: Nodes, lengths_m: Floats, tested: Bools, ratios: Floats) -> bool:
    """No street is shorter than its straight line, and most are hardly longer."""
    if np.abs(nodes.lons).max() > 90:
        return False
    straight_m = straight_lengths_m(nodes._replace(lats=nodes.lons, lons=nodes.lats))
    swapped = lengths_m[tested] / np.maximum(straight_m[tested], 1e-3)
    return bool(np.mean(ratios < 0.95) > 0.2 and np.mean(swapped < 0.95) < 0.02 and np.median(swapped) < 1.1)
