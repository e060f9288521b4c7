"""Facts that were stored by a clock that ran fast, and has since been put back."""

from msgspec.structs import replace

from hailgrid.owners.protocol.state import (
    BEFORE_TIME,
    ClosedOrder,
    DriverRecord,
    HistoryChunk,
    Marks,
    OpenOrder,
    RankStay,
    State,
)
from hailgrid.owners.shard.approach import aim

_SLACK_S = 2.0
"""Clocks that agree still differ a little."""


def rewound(state: State, now: float) -> State:
    """The fact with nothing that has happened dated after `now`. Otherwise it would wait for that time to come."""
    latest = now + _SLACK_S
    match state:
        case DriverRecord() if state.heard_at > latest:
            _rewind_driver(state, now)
        case OpenOrder() if state.since > latest:
            state.since = now
        case ClosedOrder() if state.closed_at > latest:
            state.closed_at = now
        case HistoryChunk() if state.arrivals and state.arrivals[-1].time > latest:
            state.arrivals = [arrival for arrival in state.arrivals if arrival.time <= now]
        case Marks() if state.started_at is not None and state.started_at > latest:
            state.started_at = now
    return state


def _rewind_driver(record: DriverRecord, now: float) -> None:
    driver, ahead_s = record.driver, record.heard_at - now
    if (early_s := driver.origin.time - now) > 0:
        plan = tuple(replace(stop, at=stop.at - early_s) for stop in driver.plan)
        record.driver = replace(driver, origin=replace(driver.origin, time=now), plan=plan)
    if stay := record.rank_stay:  # If it is outside, its time there starts again.
        entry = replace(stay.entry, since=min(stay.entry.since, now))
        record.rank_stay = RankStay(entry)
        record.driver = replace(record.driver, rank_entry=driver.rank_entry and entry)
    if record.idle_since is not None and record.idle_since > now:
        record.idle_since = now
        record.driver = replace(record.driver, idle_since=driver.idle_since and now)
    for pause in record.pauses.values():
        if pause.until is not None:
            pause.until -= ahead_s
    for claim in record.claims:
        claim.until -= ahead_s
    record.heard_at, record.check_at = now, BEFORE_TIME
    record.position_time, record.back_at = min(record.position_time, now), min(record.back_at, now)
    record.behind_s = max(record.behind_s - ahead_s, 0.0)
    aim(record, afresh=True)
