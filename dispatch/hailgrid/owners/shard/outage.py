"""Telling one driver's silence from everyone's."""

import math
from bisect import bisect_left

from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.car_table import CarTable

QUORUM = 3
QUIET_SHARE = 2 / 3


class Outage:
    """A time when most of a shard's phones are quiet, so that the network or the pipeline is to blame."""

    def __init__(self, records: CarTable) -> None:
        self._records = records
        self._heard_at: list[float] = []
        self._counted_at = self._seen_at = -math.inf

    def excuses(self, record: DriverRecord, now: float, silent_after_s: float) -> bool:
        """Whether most of the drivers who were heard with this one are quiet too, or lately were.

        Phones come back one by one, so the excuse lasts for half of `silent_after_s` more.
        """
        if now >= self._counted_at + 1.0:
            self._counted_at = now
            self._heard_at = sorted(self._records.heard_times())
        gone_before = bisect_left(self._heard_at, record.heard_at - silent_after_s)
        quiet = bisect_left(self._heard_at, now - silent_after_s / 2) - gone_before
        if quiet >= QUORUM and quiet > QUIET_SHARE * (len(self._heard_at) - gone_before):
            self._seen_at = now
        return now < self._seen_at + silent_after_s / 2
