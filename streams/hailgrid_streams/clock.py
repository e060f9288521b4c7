"""The one clock that all of a cluster's workers go by."""

import math
import time
from typing import Protocol

AGREE_S = 0.5
"""Clocks that differ by no more than this agree."""
LASTING_S = 60.0
"""While the broker's clock cannot be read, a jump of this machine's is believed once it has lasted this long."""

_STAMP_S = 0.001
"""The broker's time is rounded down to this."""


class Machine(Protocol):
    """The clocks of the machine that a worker runs on, named as in the module `time`."""

    def time(self) -> float: ...
    def monotonic(self) -> float: ...
    def thread_time(self) -> float: ...
    def process_time(self) -> float: ...


class Clock:
    """Unix time that runs steadily, whatever is done to one machine's clock.

    There are three witnesses: this machine's clock, the broker's, and the clock's own course, which is kept by
    `steady`. It goes by any two that agree, so it jumps only when both machines say so. At first it has
    no course, and if the machines disagree the broker is believed, since that is the same for every worker.

    Times are held as offsets from `steady`.
    """

    def __init__(self, machine: Machine = time) -> None:
        self.machine, self.steady = machine, machine.monotonic
        """`steady` reads the machine's monotonic clock, which is for measuring waits."""
        self.jumps = 0
        """How often it has been set by more than `AGREE_S`. Whatever was timed before is then wrong."""
        self.skew_s: float | None = None
        """How far this machine's clock is ahead of the broker's. None if the broker has not told the time."""
        self._offset = self._machine_offset()
        self._has_course = False
        self._strayed_at = math.inf

    def now(self) -> float:
        """The time."""
        return self._offset + self.steady()

    def at(self, steady: float) -> float:
        """What it showed at a time of `steady`."""
        return self._offset + steady

    def follow(self, other_time: float) -> None:
        """Take another worker's time as the course, so that a newcomer sides with those that run."""
        self._set(other_time - self.steady())
        self._has_course = True

    def compare(self, broker_time: float | None, asked_at: float) -> None:
        """Take in what the broker's clock showed at some moment since `asked_at`, a time of `steady`.

        None means that it answered without the time.
        """
        machine = self._machine_offset()
        if broker_time is None:
            self.skew_s = None
            self._compare_alone(machine)
            return
        earliest, latest = broker_time - self.steady(), broker_time + _STAMP_S - asked_at

        def broker_nearest(offset: float) -> float:
            return min(max(offset, earliest), latest)

        self.skew_s = machine - broker_nearest(machine)
        if latest - earliest > AGREE_S:
            return  # So slow an answer would agree with too much.
        if abs(self.skew_s) <= AGREE_S:
            self._set(broker_nearest(machine))
        elif not self._has_course or _agree(self._offset, broker_nearest(self._offset)):
            self._set(broker_nearest(self._offset))
        elif _agree(machine, self._offset):
            self._set(machine)
        self._has_course = True

    def _compare_alone(self, machine: float) -> None:
        self._strayed_at = min(self._strayed_at, self.steady())
        if _agree(machine, self._offset) or self.steady() >= self._strayed_at + LASTING_S:
            self._set(machine)

    def _set(self, offset: float) -> None:
        self.jumps += not _agree(offset, self._offset)
        self._offset, self._strayed_at = offset, math.inf

    def _machine_offset(self) -> float:
        return self.machine.time() - self.steady()


def _agree(one: float, other: float) -> bool:
    return abs(one - other) <= AGREE_S
