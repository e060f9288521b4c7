"""`hailgrid roads`: prepare and query a road network."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid_ops.flags import config_flag, flags_of
from hailgrid_ops.progress import progress_bar

if TYPE_CHECKING:
    from hailgrid.travel.roads import Network, Roads


@click.group()
def command() -> None:
    """Prepare and query a road network."""


def _source_option(name: str, **attributes: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A flag that no settings file or variable can set: there, `columns`, `crs` and `where` are those of the trace."""

    def keep(context: click.Context, _: click.Parameter, value: str | None) -> None:
        context.meta[f"roads{name}"] = value

    return click.option(name, expose_value=False, callback=keep, **attributes)


@command.command()
@click.argument("source", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The file to write.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@_source_option(
    "--columns", metavar="FIELD=COLUMN,...", help="Columns that are not recognised, as in minutes=tt."
)
@_source_option("--crs", metavar="NAME", help="Coordinate system of the nodes, such as EPSG:32633 or gcj-02.")
@_source_option(
    "--where",
    metavar="COLUMN=VALUE,...",
    help="Take only such edges or lines, as in status=open or type=1|2.",
)
@_source_option(
    "--oneway", type=click.BOOL, metavar="yes|no", help="Whether edges with no oneway value are one-way."
)
@_source_option(
    "--drive-on",
    type=click.Choice(["left", "right"]),
    help="The side of the road that cars keep to. By default the right, unless a SUMO network says otherwise.",
)
@config_flag
@flags_of(BuildSettings, "settings")
def build(source: Path, out: Path, as_json: bool, settings: BuildSettings) -> None:
    """Index SOURCE: OpenStreetMap, Overture, GIS lines, tables of nodes and edges, or OSMnx, GMNS, MATSim or SUMO."""
    from hailgrid.travel.roads.build import build_network
    from hailgrid_replay.reading.roads.options import SourceOptions
    from hailgrid_replay.reading.roads.sources import files_of, read_source

    if out.is_dir():
        raise InputError(f"--out {out} is a folder; name the file to write, such as {out / 'city.roads'}")
    if out.exists() and any(out.samefile(file) for file in files_of(source)):
        raise InputError(f"--out {out} is the source itself; name another file")
    given = click.get_current_context().meta
    options = SourceOptions(
        **{name: given[f"roads--{name}"] for name in ("columns", "crs", "where", "oneway")},
        drives_on_left={"left": True, "right": False}.get(given["roads--drive-on"]),
    )
    with progress_bar("Building") as progress:
        graph = read_source(source, options)
        out.parent.mkdir(parents=True, exist_ok=True)
        network = build_network(graph, settings, progress)
        network.save(out)
    if as_json:
        counts = {"nodes": len(network.points), "edges": len(network.edges), "dropped": network.dropped}
        click.echo(
            json.dumps(counts | {"turn_restrictions": network.turn_restrictions, "notes": network.notes})
        )
    else:
        click.echo(f"Wrote {out} ({out.stat().st_size / 1e6:,.1f} MB)")
        click.echo("\n".join(_description(network)))


# A point south or west of zero starts with a dash, and must not be taken for an option.
@command.command(context_settings={"ignore_unknown_options": True})
@click.argument("path")
@click.argument("start", metavar="LAT,LON")
@click.argument("end", metavar="LAT,LON")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the route's points.")
@config_flag
@flags_of(Settings, "settings", only=("speed_kmh",))
def route(path: str, start: str, end: str, as_json: bool, settings: Settings) -> None:
    """The fastest way between two points, each taken to its nearest street."""
    a, b = _point(start), _point(end)
    from hailgrid.travel import shortest_ways
    from hailgrid.travel.roads import Network, Roads
    from hailgrid_replay.reading.roads.cache import built_file

    network = Network.open(built_file(path))
    roads = Roads(network, settings.speed_kmh)
    for point in (a, b):
        if not roads.covers(*point):
            raise InputError(_why_refused(roads, *point))
    metres, seconds = round(roads.metres(*a, *b), 3), round(roads.seconds(*a, *b), 3)
    shortest_metres = round(shortest_ways(roads).metres(*a, *b), 3)
    if as_json:
        answer = {"metres": metres, "seconds": seconds, "shortest_metres": shortest_metres}
        points = roads.route(*a, *b)[:, :2].round(7).tolist()
        click.echo(json.dumps(answer | {"exact": not network.cluster_m, "points": points}))
        return
    click.echo(
        f"{metres:,.1f} m in {seconds:,.1f} s" + " (between cluster centres)" * bool(network.cluster_m)
    )
    if shortest_metres < metres - 0.05:
        click.echo(f"The shortest way is {shortest_metres:,.1f} m.")


def _point(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.strip("()[] ").replace("\u2212", "-").split(","))
    except ValueError:
        raise InputError(f"{text!r} is not LAT,LON, such as 40.758,-73.985") from None
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"{text!r} is not on Earth: latitude comes first, within ±90, then longitude")
    return lat, lon


def _why_refused(roads: "Roads", lat: float, lon: float) -> str:
    """A built file does not know where the dropped roads were, but it knows how many there were."""
    gap_m, network = roads.gap_m(lat, lon), roads.network
    if math.isinf(gap_m):
        problem = "is on streets that no road or car ferry joins to the network"
    else:
        problem = (
            f"is too far from a road: the nearest street on which a car may stop is {gap_m:,.0f} m away, "
            f"and the limit is {network.reach_m:g} m"
        )
        if abs(lon) <= 90 and roads.covers(lon, lat):
            return f"{lat},{lon} {problem}; are latitude and longitude swapped?"
    causes = ("ferries", "closed to cars")
    dropped = [f"{count:,} {why}" for why, count in network.dropped.items() if any(c in why for c in causes)]
    return (
        f"{lat},{lon} {problem}"
        + f". The cause may be that the build dropped {', '.join(dropped)}" * bool(dropped)
    )


def _description(network: "Network") -> list[str]:
    lines = [f"Kept {len(network.points):,} nodes and {len(network.edges):,} one-way edges."]
    lines += [f"Dropped {count:,} {reason}." for reason, count in network.dropped.items()]
    if network.turn_restrictions:
        lines.append(f"Routes keep to {network.turn_restrictions:,} turn restrictions.")
    if network.ground.lines.lane_m < 0:
        lines.append("Cars keep to the left.")
    lines += [f"Note: {note}" for note in network.notes]
    if network.cluster_m:
        offsets_m = network.centre_offsets_mm / 1000
        lines.append(
            f"Approximate: {network.table_width:,} clusters. A shortest distance is off by at most "
            f"{2 * offsets_m.max():,.0f} m, and on average by at most {2 * offsets_m.mean():,.0f} m."
        )
    else:
        lines.append("Exact, from " + ("a table of all pairs." if network.table_width else "hub labels."))
    lines.append(f"Top speed: {network.metric().top_speed_mps * 3.6:,.1f} km/h.")
    if network.bounds.mm_per_chord_m < 800:
        lines.append(
            f"Warning: an edge is {1000 / network.bounds.mm_per_chord_m:,.1f} times shorter than its "
            "line on the map, which widens every search. Are the lengths in metres?"
        )
    return lines
