"""Telling when a partition is too far behind its input to decide, and when it has caught up."""

import math
from collections.abc import Mapping

from aiokafka import TopicPartition

from hailgrid_streams.worker.watermarks import ReadTimes

BEHIND_S = 5.0
"""A partition is behind once some of its unread input is this old."""
CAUGHT_UP_S = 1.0
"""It stays so until none is older than this. That holds for one that has just been restored, too."""
WAIT_FOR_OTHERS_S = 5.0
"""One that was away for `BEHIND_S` also waits for the others, which may be forwarding events to it. It waits at most
this long, or as long again as its own input took."""
OUTAGE_S = 30.0
"""One that was away for this long counts its drivers' silences from their last positions."""
GIVE_UP_S = 120.0
"""One that has not caught up by then cannot, and decides on what it has."""


class Backlog:
    """One partition's unread input. All times are by the worker's clock.

    Args:
        read_at: All input from before this had been taken in at the last checkpoint. 0 if that is not known.
        now: When the partition was restored.
    """

    def __init__(self, read_at: float, now: float) -> None:
        self.read_at = read_at
        """All input that was appended before this time has been taken in."""
        self.times = ReadTimes[TopicPartition]()
        """Tell it where the committed records of each topic end."""
        self._away_s = now - read_at if read_at else 0.0
        self._behind_since = now
        self._wait_until = math.inf

    def is_behind(self, taken_in: Mapping[TopicPartition, int], watermark: float, now: float) -> bool:
        """Whether it must not decide, with its topics taken in up to these offsets, and this `read_up_to`."""
        self.read_at = max(self.read_at, self.times.read_up_to(taken_in))
        oldest_s = CAUGHT_UP_S if self._behind_since < math.inf else BEHIND_S
        if self.times.has_unread(taken_in) and now - self.read_at > oldest_s:
            self._behind_since = min(self._behind_since, now)
            return now < self._behind_since + GIVE_UP_S
        if self._away_s > BEHIND_S and watermark < self._behind_since - BEHIND_S:
            self._wait_until = min(self._wait_until, now + max(WAIT_FOR_OTHERS_S, now - self._behind_since))
            if now < self._wait_until:
                return True
        self._behind_since = math.inf
        return False

    def end_outage(self) -> float:
        """For how long the partition had been away, told once. 0 if that was no outage."""
        away_s, self._away_s = self._away_s, 0.0
        return away_s if away_s > OUTAGE_S else 0.0
