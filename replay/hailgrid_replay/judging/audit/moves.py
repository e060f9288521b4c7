"""The limits that keep `--reassign` kind to riders and drivers, judged on the records alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from hailgrid.model import Advice, Assigned, Cancelled, OrderRecord, Released
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit.rules import TOLERANCE_S, Breach, of_order


def check_moves(
    records: Iterable[OrderRecord | Advice], settings: Settings, *, punctual: bool
) -> Iterator[Breach]:
    """Each release as `reassigned` is a whole move, within the limits.

    Unless cars are `punctual`, the dispatcher expects other times than the plans last sent, so times are not judged.
    """
    by_order: defaultdict[str, list[OrderRecord]] = defaultdict(list)
    planned: defaultdict[tuple[str | None, str], list[tuple[int, float]]] = defaultdict(list)
    for record in records:
        if not isinstance(record, Advice):
            by_order[record.order_id].append(record)
            for stop in record.plan or ():
                if stop.kind == "pickup":
                    planned[record.driver_id, stop.order_id].append((record.version or 0, stop.at))
    for order_id, history in by_order.items():
        pairs = zip(history, [*history[1:], None], strict=True)
        moves = [(old, new) for old, new in pairs if isinstance(old, Released) and old.reason == "reassigned"]
        if len(moves) > settings.max_moves:
            yield of_order("moved_too_often", order_id, f"it was moved {len(moves)} times")
        for old, new in moves:
            if isinstance(new, Cancelled):  # The cancel crossed the move.
                continue
            if not isinstance(new, Assigned) or new.driver_id == old.driver_id:
                yield of_order("move_unfinished", order_id, f"it left {old.driver_id!r} for no other driver")
            elif punctual and (
                plans := [plan for plan in planned[old.driver_id, order_id] if plan[0] < (old.version or 0)]
            ):
                yield from _check_times(old, new, max(plans)[1], settings)


def _check_times(old: Released, new: Assigned, expected_at: float, settings: Settings) -> Iterator[Breach]:
    if (away_s := expected_at - old.time) < settings.move_cutoff_s - TOLERANCE_S:
        yield of_order(
            "moved_too_late", old.order_id, f"{old.driver_id!r} was only {away_s:.1f} s from the pickup"
        )
    if (later_s := new.pickup_at - expected_at) > settings.move_delay_s + TOLERANCE_S:
        yield of_order(
            "moved_to_later_car",
            old.order_id,
            f"{new.driver_id!r} comes {later_s:.1f} s after {old.driver_id!r} would have",
        )
