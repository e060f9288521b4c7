"""Since when a driver has waited for work.

A wait is dated by the dispatcher's clock, so no event's time can lengthen it. It begins when the driver can take an
order and has none. It ends with a rider, an order that the driver fails, or any time off. New terms, a short
silence, and an order that is taken away through no fault of the driver's all leave it running.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from hailgrid.model import Assigned, Cancelled, Driver, Released
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.rank_stays import SILENT_S, gave_up_turn
from hailgrid.owners.shard.standing import why_no_orders


def review_idling(
    record: DriverRecord, before: Driver, outcomes: Sequence[Assigned | Released | Cancelled], now: float
) -> None:
    """Bring `idle_since` in line with what has been done to a driver since `before`, which gave these `outcomes`."""
    driver, since = record.driver, record.idle_since
    is_idle = not driver.plan and driver.usable
    if since is not None and (
        (not is_idle and _is_off(record, now)) or (before.plan and gave_up_turn(record, before, outcomes))
    ):
        since = None
    record.idle_since = now if is_idle and since is None else since
    if (shown := record.idle_since if is_idle else None) != driver.idle_since:
        record.driver = replace(driver, idle_since=shown)


def forfeits_at(record: DriverRecord) -> float:
    """When a driver's silence counts as time off."""
    return record.heard_at + SILENT_S


def _is_off(record: DriverRecord, now: float) -> bool:
    match why_no_orders(record):
        case None | "move":
            return False
        case "silent":
            return forfeits_at(record) <= now
        case "no_trips_left":
            return not record.driver.plan
    return True
