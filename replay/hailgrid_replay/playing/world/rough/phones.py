"""Drivers' phones: all that passes between a car and the dispatcher goes through one."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hailgrid.kernel import Floats
from hailgrid.model import DriverEvent, OrderEvent, Position
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.day import TUNNEL_S, RoughDay, spoil_fixes
from hailgrid_replay.playing.world.tracks import Group
from hailgrid_replay.recording.truth import Fact


class RoughPhone:
    """One driver's phone. In a tunnel it takes no fix, and what it would send or hear waits until it is out."""

    def __init__(self, driver_id: str, day: RoughDay, agenda: Agenda) -> None:
        self.clock_error_s, self.gps_key = day.clock_error_s(driver_id), day.gps_key(driver_id)
        self._driver_id, self._day, self._agenda = driver_id, day, agenda
        self._next_tunnel = day.tunnel_after(driver_id, agenda.now)
        self._cut_off_until = -math.inf

    @property
    def clock(self) -> float:
        """The time that it shows."""
        return self._agenda.now + self.clock_error_s

    @property
    def connected_until(self) -> float:
        """A time before which it will not be cut off."""
        return -math.inf if self._agenda.now < self._cut_off_until else self._next_tunnel

    def connected_at(self) -> float:
        """The present or, in a tunnel, when that ends."""
        now = self._agenda.now
        while self._next_tunnel <= now:
            start, end = self._next_tunnel, self._next_tunnel + TUNNEL_S
            if end > now:
                self._cut_off_until = end
                self._agenda.facts.append(Fact("cut_off", start, self._driver_id, until=end))
            self._next_tunnel = self._day.tunnel_after(self._driver_id, max(end, now))
        return max(now, self._cut_off_until)

    def send(self, event: OrderEvent | DriverEvent) -> float:
        """Send an event as soon as possible, and say when that is."""
        agenda, sent_at = self._agenda, self.connected_at()
        if sent_at > agenda.now:
            agenda.at(sent_at, lambda: agenda.events.append(event))
        else:
            agenda.events.append(event)
        return sent_at

    def hear(self, said_at: float, action: Callable[[], None]) -> None:
        """Have the driver act on what the dispatcher said at a time, once it has reached the phone."""
        self._agenda.at(said_at, lambda: self._agenda.at(self.connected_at(), action))

    def fix(self, lat: float, lon: float) -> tuple[float, float]:
        """Where it takes itself to be."""
        keys = np.array([self.gps_key], np.uint64)
        lats, lons = spoil_fixes(keys, self._agenda.now, np.array([lat]), np.array([lon]))
        return lats.item(), lons.item()


class Phones:
    """All the drivers' phones, which report in groups."""

    def __init__(self) -> None:
        self.of: dict[str, RoughPhone] = {}
        self._groups: dict[int, tuple[Group, NDArray[np.uint64], Floats, Floats]] = {}
        """Each with its phones' `gps_key`, `clock_error_s` and `connected_until`, as last read."""

    def report(self, group: Group, points: Floats, now: float) -> list[Position]:
        """What a group's phones send at the present instant, when their cars really are at these points."""
        driver_ids = group.driver_ids
        if group.number not in self._groups or self._groups[group.number][0] is not group:
            phones = [self.of[driver_id] for driver_id in driver_ids]
            self._groups[group.number] = (
                group,
                np.array([phone.gps_key for phone in phones], np.uint64),
                np.array([phone.clock_error_s for phone in phones]),
                np.array([phone.connected_until for phone in phones]),
            )
        _, keys, clock_errors_s, connected_until = self._groups[group.number]
        lats, lons = spoil_fixes(keys, now, points[0], points[1])
        positions = list(
            map(Position, driver_ids, (now + clock_errors_s).tolist(), lats.tolist(), lons.tolist())
        )
        cut_off = []
        for index in (connected_until <= now).nonzero()[0].tolist():
            phone = self.of[driver_ids[index]]
            if phone.connected_at() > now:
                cut_off.append(index)
            connected_until[index] = phone.connected_until
        for index in reversed(cut_off):
            del positions[index]
        return positions
