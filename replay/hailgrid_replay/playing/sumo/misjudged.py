"""What the dispatcher got wrong about honest drivers."""

from collections.abc import Iterable, Mapping

import numpy as np

from hailgrid.model import Assigned, OrderRecord, Released
from hailgrid_replay.recording import Summary
from hailgrid_replay.recording.truth import Fact

SHORT_PICKUP_S = 120.0


class Misjudgements:
    """Every driver drives its plan and reports each stop at once. So no stall is real, and no inferred stop is."""

    def __init__(self) -> None:
        self._first_promises: dict[str, Assigned] = {}
        self._stalls: set[tuple[str | None, float]] = set()

    def note_record(self, record: OrderRecord) -> None:
        """Take in the records, in time order."""
        if isinstance(record, Assigned):
            self._first_promises.setdefault(record.order_id, record)
        elif isinstance(record, Released) and record.reason == "driver_stalled":
            self._stalls.add((record.driver_id, record.time))

    def figures(self, facts: Iterable[Fact], counts: Mapping[tuple[str, str], int]) -> Summary:
        """`learnt` is the later half of the promises, and `short` those of them for `SHORT_PICKUP_S` or less."""
        pickups = {fact.order_id: fact.time for fact in facts if fact.what == "picked_up"}
        kept = [promise for promise in self._first_promises.values() if promise.order_id in pickups]
        late_s = np.array([pickups[promise.order_id] - promise.pickup_at for promise in kept])
        is_short = np.array(
            [promise.pickup_at - promise.time <= SHORT_PICKUP_S for promise in kept], dtype=bool
        )
        half, inferred = (
            len(kept) // 2,
            counts.get(("inferred", "pickup"), 0) + counts.get(("inferred", "dropoff"), 0),
        )
        parts = {"all": late_s, "learnt": late_s[half:], "short": late_s[half:][is_short[half:]]}
        return {
            "lateness": {
                name: {
                    "pickups": len(part),
                    "mean_s": round(float(part.mean()), 1),
                    "median_s": round(float(np.median(part)), 1),
                    "late_share": round(float((part > 0).mean()), 3),
                }
                for name, part in parts.items()
                if len(part)
            },
            "called_stalled": len(self._stalls),
            "wrongly_inferred": inferred,
            "per_1000_rides": round(1000 * (len(self._stalls) + inferred) / max(len(pickups), 1), 1),
        }
