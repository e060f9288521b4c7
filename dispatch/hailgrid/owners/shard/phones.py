"""How far a driver's phone is believed: its clock, and its fixes."""

from typing import Protocol

from hailgrid.model import Hailed, Offline, Online, Pause, Position
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import Doubt, DriverRecord
from hailgrid.travel.sphere import great_circle_m

CLOCK_SLACK_S = 10.0
"""A clock that is out by less than this is taken as right."""

JUMP_M = 550.0
"""How far a fix may lie beyond where the car could have driven."""

SMALL_STEP_DEGREES = 0.004
"""A step of less than this, north and east together, is within `JUMP_M` anywhere."""

TOP_SPEED_MPS = 55.0

VOTES = 3
"""How many fixes in a row must agree to outvote the one that is believed."""

_KINDS = {Online: "online", Offline: "offline", Hailed: "hailed", Pause: "pause"}
_ShiftEvent = Online | Offline | Hailed | Pause


class Phone(Protocol):
    """What is kept of a driver's phone: the last fix that was believed, any in doubt, and its clock's errors."""

    lat: float
    lon: float
    position_time: float
    doubt: Doubt | None
    behind_s: float
    ahead_s: dict[str, float]


def start_clock(record: Phone, time: float, now: float) -> None:
    """Take a new driver's first event to have come at once. Quicker events correct that."""
    record.behind_s = now - time if now - time >= CLOCK_SLACK_S else 0.0


def true_time(record: Phone, time: float, now: float) -> float:
    """An event's time on the dispatcher's clock. The quickest event so far is taken to have had no delay."""
    if now - time < record.behind_s:
        start_clock(record, time, now)
    time += record.behind_s
    return time if time < now else now


def is_news(record: DriverRecord, event: _ShiftEvent, now: float) -> bool:
    """Whether an event is neither a repeat nor older than the last that changed the driver's shift.

    If so, it becomes that last one. Times from a fast clock count as they stand only against each other, so
    that putting the clock right does not make the next event look old.
    """
    kind, time = _KINDS[type(event)], event.time
    times = {"online": record.online_time, "offline": record.offline_time, "hailed": record.hailed_time}
    if kind == "pause":  # It says less than the others, so one of them that it has overtaken still counts.
        times[kind] = record.pause_time
    fast = time > now + CLOCK_SLACK_S
    if time == times[kind] or any(
        time < (last if fast else last - record.ahead_s.get(other, 0.0)) for other, last in times.items()
    ):
        return False
    note_shift_event(record, event, now)
    return True


def follows_pause(record: DriverRecord, online: Online) -> bool:
    """Whether an `online` was sent after the driver's last `pause`, and so ends it."""
    return online.time >= record.pause_time - record.ahead_s.get("pause", 0.0)


def note_shift_event(record: DriverRecord, event: _ShiftEvent, now: float) -> None:
    """Remember an event as the last of its kind."""
    kind = _KINDS[type(event)]
    setattr(record, f"{kind}_time", event.time)
    if event.time > now + CLOCK_SLACK_S:
        record.ahead_s[kind] = event.time - now
    else:
        record.ahead_s.pop(kind, None)


def doubt_fix(record: Phone, lat: float, lon: float, time: float, now: float, speed_mps: float) -> str | None:
    """Why a fix is not believed, if it is not: it is older than the last, or the car cannot have got there.

    When `VOTES` such fixes agree, the last believed one was wrong or the clock was set back, and they win.
    Receivers with no signal say 0,0, so that never wins, and always loses. `speed_mps` is the planned speed.
    """
    speed_mps = max(TOP_SPEED_MPS, 2 * speed_mps)
    late = time < record.position_time
    if not late and (
        record.lat == record.lon == 0.0
        or _in_reach(record.lat, record.lon, lat, lon, speed_mps * (min(time, now) - record.position_time))
    ):
        return None
    reason, doubt = "late_position" if late else "impossible_position", record.doubt
    if lat == lon == 0.0:
        return reason
    if (
        doubt is None
        or doubt.after != record.position_time
        or not _in_reach(doubt.lat, doubt.lon, lat, lon, speed_mps * abs(time - doubt.time))
    ):
        record.doubt = Doubt(record.position_time, lat, lon, time, now)
    elif time > doubt.time:
        doubt.lat, doubt.lon, doubt.time, doubt.count = lat, lon, time, doubt.count + 1
        # Old fixes that come all at once were only delayed. Those of a clock set back come one by one.
        if doubt.count >= VOTES and (not late or now - doubt.first_heard_at >= CLOCK_SLACK_S):
            if late:
                _set_clock_back(record, now - time)
            record.doubt = None
            return None
    return reason


def matched(record: DriverRecord, fix: Online | Position, context: Context) -> tuple[float, float]:
    """The point that stands for a car at a fix that is believed: on its street and its way, where the roads tell."""
    bearing = fix.bearing
    if bearing is not None and not 0.0 <= bearing <= 360.0:
        context.ignore("bad_bearing")
        bearing = None
    if bearing is not None and not context.travel.metric.stride:
        record.bearing = bearing
    if context.follow is None or (
        bearing is None and fix.lat == record.lat and fix.lon == record.lon and record.track
    ):
        return fix.lat, fix.lon
    record.track, lat, lon = context.follow(record.track, fix.lat, fix.lon, bearing)
    return lat, lon


def _set_clock_back(record: Phone, by_s: float) -> None:
    record.behind_s += by_s
    for kind in _KINDS.values():
        record.ahead_s[kind] = record.ahead_s.get(kind, 0.0) + by_s


def _in_reach(lat_a: float, lon_a: float, lat_b: float, lon_b: float, drive_m: float) -> bool:
    return great_circle_m(lat_a, lon_a, lat_b, lon_b) <= JUMP_M + drive_m
