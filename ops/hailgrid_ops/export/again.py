"""`settings.toml`: all that makes the simulator play the period as it was."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import tomli_w

from hailgrid.cities import city_settings
from hailgrid.errors import InputError
from hailgrid.grid.choice import unused_cities
from hailgrid.learning.fitting import fit_weekly
from hailgrid.pricing import Tariff
from hailgrid.rules.book import rules_of
from hailgrid.rules.rows import Bars
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid_ops.export import pace
from hailgrid_ops.export.span import Span
from hailgrid_ops.export.tally import OUTCOMES, OrderTally
from hailgrid_replay.judging.traffic import Rides
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_service.records.period import Period

HEADING = "# Written by `hailgrid export`, format 1."


def dispatch_settings(period: Period, roads: str | None, notes: list[str]) -> Settings:
    """Those that were in force for longest, with `roads` in place of their own if it is given."""
    in_force = period.settings(time.time())
    if not in_force:
        notes.append("No dispatch settings were recorded, so the replay has the default ones.")
    elif len(in_force) > 1:
        notes.append("The dispatch settings changed in the period. The replay has those that held longest.")
    settings = in_force[0] if in_force else Settings()
    return dataclasses.replace(
        settings, roads=str(Path(roads).resolve()) if roads else settings.roads, digests={}
    )


def write_traffic(
    path: Path, legs: Rides, settings: Settings, span: Span, notes: list[str], *, has_orders: bool
) -> Travel | None:
    """Fit the cars' real speeds and stop times, and give the travel under them. None if the settings must do."""
    if len(legs) < pace.FEWEST_LEGS:
        if has_orders:
            notes.append(
                "Too few stops were reported to tell how fast the cars were. The replay keeps to the settings."
            )
        return None
    try:
        free = open_travel(with_built_roads(dataclasses.replace(settings, traffic="fixed")))
    except InputError as error:
        notes.append(f"The cars' real speeds were not fitted: {error}. Export again with --roads PATH.")
        return None
    if (slowness := pace.slowness(legs, free, settings.stop_time_s)) is None:
        return None
    weekly = fit_weekly(legs, free, span.zone)
    weekly.save(path)
    notes.append(
        f"Drives and stops took {slowness:.2f} times as long as the settings say. "
        f"The replay has their real times, fitted to {len(legs):,} legs."
    )
    return weekly.travel(free)


def write_cities(path: Path, tally: OrderTally, settings: Settings, span: Span, notes: list[str]) -> float:
    """Fit each named city that had orders by itself. The files go beside `path`, which is their `--cities` file.

    Gives the least `time_share` among them.
    """
    by_city, legs, kept, shares = city_settings(settings), pace.legs_of(tally.carried), [], [1.0]
    played = tally.rows[tally.rows["outcome"] != OUTCOMES.index("rejected")]
    unused = unused_cities(settings, played[["pickup_lat", "pickup_lon"]].tolist())
    for number, (city, own) in enumerate(zip(by_city.cities, by_city.values, strict=True)):
        if city in unused:
            notes.append(f"{city.name} had no orders, so the replay leaves it out.")
            continue
        name, own_notes = f"day-{number + 1}.traffic", list[str]()
        own_legs = [each for each in legs if by_city.number_at(each[1].lat_a, each[1].lon_a) == number]
        fitted = write_traffic(path.with_name(name), own_legs, own, span, own_notes, has_orders=True)
        notes += (f"{city.name}: {note}" for note in own_notes)
        kept.append({"name": city.name, "lat": city.lat, "lon": city.lon, **city.own})
        if fitted:
            kept[-1] |= {"world_traffic": name} | ({} if own.traffic == "fixed" else {"traffic": name})
        shares.append(time_share(own, fitted))
    if len({Tariff(own).currency for own in by_city.values}) > 1:
        notes.append("The cities have different currencies, and the totals add them up as they are.")
    if kept:
        path.write_text(f"{HEADING}\n{tomli_w.dumps({'city': kept})}", encoding="utf-8")
    return min(shares)


def time_share(settings: Settings, fitted: Travel | None) -> float:
    """How much of the time until a shift's end the replay's dispatcher will plan with. The rest is its margin."""
    return (
        1.0
        if fitted is None or settings.traffic == "fixed"
        else rules_of(settings, fitted, Bars()).time_share
    )


def world_flags(
    tally: OrderTally, settings: Settings, traffic: Path | None, *, is_fitted: bool
) -> dict[str, str]:
    """The flags that make simulated drivers and riders behave as the real ones did. Empty if all went by plan."""
    rates = {
        "decline": tally.declines / max(tally.offers, 1),
        "no_show": tally.vain_calls / max(tally.vain_calls + len(tally.carried), 1),
        "kerb": float(is_fitted),
    }
    mishaps = [f"{name}={rate:.3g}" for name, rate in rates.items() if rate]
    flags = {"mishaps": ",".join(["none", *mishaps])} if mishaps else {}
    if traffic:
        flags["world-traffic"] = str(traffic)
        if settings.traffic != "fixed":  # The real dispatcher had had time to learn.
            flags["traffic"] = str(traffic)
    return flags


def write_settings(path: Path, settings: Settings, world: dict[str, str], span: Span) -> None:
    """Write every setting, so that a later release's defaults do not change the replay."""
    values: dict[str, Any] = {
        spec.metadata["flag"].split()[0][2:]: value
        for spec in dataclasses.fields(settings)
        if "flag" in spec.metadata and (value := getattr(settings, spec.name)) is not None
    }
    if name := getattr(span.zone, "key", None):
        values["timezone"] = name
    values |= world | ({"set": settings.options} if settings.options else {})
    path.write_text(f"{HEADING}\n# {span}\n{tomli_w.dumps(values)}", encoding="utf-8")
