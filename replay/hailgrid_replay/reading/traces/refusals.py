"""Why a trace yields no orders, and the flag that would mend it."""

from hailgrid_replay.reading.traces.column_names import ENDS
from hailgrid_replay.reading.traces.places import NOT_NEAR, OUT_OF_RANGE, SWAPPED, TraceCity
from hailgrid_replay.reading.traces.points import PointReader, other_system
from hailgrid_replay.reading.traces.report import Report

ASTRAY = "over 30 days from the orders"


def advice(report: Report, points: PointReader, area: TraceCity, flag: str = "--columns") -> str:
    """A sentence to follow the reasons, after a full stop; or ""."""
    columns, commonest = report.columns, next(iter(report.dropped), "")
    pairs = [
        (f"{end}lat", f"{end}lon") for end in (*(f"{end}_" for end in ENDS), "") if f"{end}lat" in columns
    ]
    if SWAPPED in report.dropped and pairs:
        swaps = ",".join(f"{a}={columns[b]},{b}={columns[a]}" for a, b in pairs)
        return f". To swap them back: {flag} {swaps}"
    if commonest == OUT_OF_RANGE and points.first and not points.are_degrees and points.crs.is_wgs84:
        return f". {other_system(*points.first)}"
    if commonest == NOT_NEAR:
        places = "; ".join(f"{city.lat:.2f},{city.lon:.2f}" for city in area.cities()[1:9])
        return f". They lie near {places}"
    if commonest == "unreadable time":
        return (
            ". A time must be Unix seconds, or a date and time. --date-order dmy|mdy|ymd reads a date such as "
            f"14-03-24, --time-format reads any other form, and {flag} time=NAME takes another column"
        )
    if commonest == ASTRAY:
        return ". If their times count from midnight, give --driver-time-unit s, min or h"
    if commonest.endswith(" node"):
        return ". These are not the ids of that network's nodes; --nodes names another, or a table of them"
    if report.format == "gps-fixes":
        return ". If a rider is marked another way, give --occupied COLUMN=VALUE; if fixes are far apart, --max-gap"
    if commonest == "drop-off before pickup":
        return f". To ignore the drop-off times: {flag} dropoff_time=,duration_s="
    return ""
