"""The beginnings and ends of times in which a driver gets no new orders, as when it has stalled."""

from msgspec.structs import replace

from hailgrid.model import Hailed
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, PauseRecord
from hailgrid.owners.shard.approach import LEFT_M, PROGRESS_M, stuck_s
from hailgrid.travel.sphere import great_circle_m

STALLED_PAUSES_S = (300.0, 900.0, 1800.0)
"""How long a stalled driver that stays where it is gets no order: the first time, the second, and after that."""

HAILED_S = 4 * 3600.0
"""A street ride with no destination is taken to be over after this long, in case its `online` was lost."""

HAILED_SLACK_S = 900.0


def end_silence(record: DriverRecord, now: float) -> bool:
    """Note news from a driver. Says whether it had been silent."""
    was_silent, record.silent, record.heard_at = record.silent, False, now
    if was_silent:
        record.back_at = now
        if record.driver.end_time is None or now < record.driver.end_time:
            record.driver = replace(record.driver, online=True)
    return was_silent


def pause_stalled(record: DriverRecord, now: float) -> None:
    """Keep a stalled driver from new orders, or for longer."""
    record.stalls += "stalled" not in record.pauses
    pause_s = STALLED_PAUSES_S[min(record.stalls, len(STALLED_PAUSES_S)) - 1]
    record.pauses["stalled"] = PauseRecord(now + pause_s, lat=record.lat, lon=record.lon)


def note_missed_offer(record: DriverRecord, context: Context) -> None:
    """Count an offer that was not answered in time. After too many in a row, only an `online` brings another."""
    record.missed_offers += 1
    if 0 < context.settings.away_after <= record.missed_offers:
        record.pauses["away"] = PauseRecord()


def pause_hailed(record: DriverRecord, hailed: Hailed, time: float, context: Context) -> None:
    """Keep a driver from new orders for a street ride that began at `time`.

    A car that sends no positions is taken to arrive on time. One that does is seen to, or is long overdue.
    """
    lat, lon, busy_s = hailed.dest_lat, hailed.dest_lon, HAILED_S
    if lat is not None and lon is not None:
        busy_s = context.travel.seconds(record.lat, record.lon, lat, lon) + context.stops.at("dropoff")
        if record.sends_positions:
            busy_s += max(HAILED_SLACK_S, busy_s)
    record.pauses["hailed"] = PauseRecord(time + busy_s, lat=lat, lon=lon)


def end_by_position(record: DriverRecord, context: Context) -> bool:
    """End the pauses of a car that has reached its street rider's destination or moves again. Says if any did."""
    pauses, count = record.pauses, len(record.pauses)
    if "hailed" in pauses and _gap_m(record, pauses["hailed"]) <= PROGRESS_M:
        del pauses["hailed"]
    if "stalled" in pauses and (
        stuck_s(record, record.approach, context) < context.settings.stalled_after_s
        if record.approach
        else _gap_m(record, pauses["stalled"]) > LEFT_M
    ):
        del pauses["stalled"]
    return len(pauses) < count


def end_by_time(record: DriverRecord, now: float) -> None:
    """End the shift, and the pauses, whose time is up."""
    driver = record.driver
    if driver.online and driver.end_time is not None and driver.end_time <= now:
        record.driver = replace(driver, online=False)
    for kind, pause in list(record.pauses.items()):
        if pause.until is not None and pause.until <= now:
            del record.pauses[kind]
            if (
                kind == "hailed"
                and pause.lat is not None
                and pause.lon is not None
                and not record.sends_positions
            ):
                record.lat, record.lon, record.position_time = pause.lat, pause.lon, pause.until


def _gap_m(record: DriverRecord, pause: PauseRecord) -> float:
    if pause.lat is None or pause.lon is None:
        return float("inf")
    return great_circle_m(record.lat, record.lon, pause.lat, pause.lon)
