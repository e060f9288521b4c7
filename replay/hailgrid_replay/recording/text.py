"""A run's summary, for the terminal."""

from collections.abc import Mapping

from hailgrid_replay.recording.files import STATUSES
from hailgrid_replay.recording.real_outcomes import VERY_LATE_S
from hailgrid_replay.recording.summary import ON_TIME_S, Summary


def summary_lines(summary: Summary) -> list[str]:
    """The main figures, one subject to a line. Latency and throughput are shown if a replay measured them."""
    zones = summary["partitions"]
    counts = ", ".join(f"{summary[name]:,} {name}" for name in (*STATUSES, "unresolved") if summary[name])
    lines = {
        "Policy": f"{summary['policy']}, {zones} partition{'s' * (zones > 1)}",
        "Orders": f"{summary['orders']:,}: {counts}",
        "Served": f"{summary['served_share']:.1%}",
    }
    of_meals = "door_s" in summary
    if summary["assigned"]:
        start = "food ready" if of_meals else "order"
        if of_meals:
            lines["To the door"] = f"{_spread(summary['door_s'], 's')} (order to drop-off)"
        lines["Wait"] = f"{_spread(summary['wait_s'], 's')} ({start} to pickup)"
        lines["Decision"] = f"{_spread(summary['decision_s'], 's')} ({start} to assignment)"
    if summary.get("lateness_s", {}).get("mean") is not None:
        very_late = f"{summary['very_late_share']:.1%} over {VERY_LATE_S / 60:g} minutes"
        lines["Lateness"] = f"{_spread(summary['lateness_s'], 's')} (on the promised pickup); {very_late}"
    if "misjudged" in summary:
        lines |= _misjudged(summary["misjudged"])
    if "taxi_teleports" in summary:
        lifted = f"; teleports of taxis: {summary['taxi_teleports']:,}" * bool(summary["taxi_teleports"])
        lines["Driven"] = (
            f"{summary['empty_km']:,.1f} km empty, {summary['loaded_km']:,.1f} km loaded{lifted}"
        )
    if "bookings" in summary:
        met = f"{summary['bookings_met'] / summary['bookings']:.1%} met within {ON_TIME_S / 60:g} minutes"
        lines["Bookings"] = f"{summary['bookings']:,}, {met}"
    lines["Mean cost"] = f"{summary['mean_cost_s']:.3f} s"
    if of_meals:
        lines["Mean cost"] = f"{summary['door_cost_s']:.3f} s to the door, {lines['Mean cost']} to the pickup"
    lines["Profit"] = f"{summary['profit']:,.2f} on prices of {summary['revenue']:,.2f}"
    for number, city in enumerate(summary.get("cities", ()), 1):
        lines[f"City {number}"] = (
            f"{city['name']}: {city['assigned']:,} of {city['orders']:,} served, "
            f"mean cost {city['mean_cost_s']:.3f} s, prices of {city['revenue']:,.2f}"
        )
    if sharing := summary.get("sharing"):
        idle_s = sharing["longest_idle_s"]
        lines["Sharing"] = (
            f"Gini index {sharing['trips']['gini']:.2f} of trips and {sharing['takings']['gini']:.2f} of takings, "
            f"among {sharing['drivers']:,} drivers"
        )
        lines["Longest idle"] = f"{_spread(idle_s, 's')} (each driver's longest spell)"
    if "moves" in summary:
        lines["Moves"] = (
            f"{summary['moves_per_order']:.2f} an order, {summary['moved_share']:.1%} of orders; "
            f"{summary['wasted_km']:,.1f} km wasted, with {summary['empty_km']:,.1f} km driven empty"
        )
    if "total_share" in summary:
        lines["Total share"] = f"{summary['total_share']:.4f}"
    lost = {reason: count for reasons in summary["reasons"].values() for reason, count in reasons.items()}
    for title, reasons in (
        ("Lost", lost),
        ("Mishaps", {name: count for name, count in summary.get("happened", {}).items() if count}),
        ("Released", summary.get("released")),
        ("Inferred", summary.get("inferred")),
        ("Dropped rows", summary["dropped"]),
        ("Ignored", summary["ignored"]),
        ("Dead letters", summary["dead_letters"]),
        ("Refused", summary["refused"]),
    ):
        if reasons:
            lines[title] = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    if summary.get("stuck_cars") is not None:
        lines["Stuck cars"] = f"{summary['stuck_cars']:,} (with a trip that the dispatcher never ended)"
    lines["Events"] = f"{summary['events']:,}, with {summary['dispatch_seconds']:.2f} CPU seconds in dispatch"
    if summary.get("events_per_s") is not None:
        lines["Throughput"] = f"{summary['events_per_s']:,.0f} events a second"
    if summary.get("latency_ms"):
        lines["Latency"] = _spread(summary["latency_ms"], "ms") or "no assignment to measure"
    return [f"{title:<13}{text}" for title, text in lines.items()]


def _misjudged(figures: Summary) -> dict[str, str]:
    titles = {"all": "", "learnt": "once learnt ", "short": "of those, short pickups "}
    lateness = "; ".join(
        f"{titles[name]}mean {part['mean_s']:,.1f} s, p50 {part['median_s']:,.1f} s, {part['late_share']:.0%} late"
        for name, part in figures["lateness"].items()
    )
    return {
        **({"Lateness": f"{lateness} (on the first promise)"} if lateness else {}),
        "Misjudged": f"{figures['called_stalled']:,} cars called stalled and {figures['wrongly_inferred']:,} stops "
        f"wrongly inferred: {figures['per_1000_rides']:g} in 1,000 rides",
    }


def _spread(figures: Mapping[str, float | None], unit: str) -> str:
    shown = (name for name in ("mean", "p50", "p90", "p99", "max") if figures.get(name) is not None)
    return ", ".join(f"{name} {figures[name]:,.1f} {unit}" for name in shown)
