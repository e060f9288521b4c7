"""Drivers' phones: all that passes between a car and the dispatcher goes through one."""

import math
from collections.abc import Callable

import numpy as np

from hailgrid.model import DriverEvent, OrderEvent, Position
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.day import TUNNEL_S, RoughDay, spoil_fixes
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


def as_reported(positions: list[Position], phones: dict[str, RoughPhone], now: float) -> list[Position]:
    """What the phones send of their cars' true positions at the present instant."""
    heard = [(true, phone) for true in positions if (phone := phones[true.driver_id]).connected_at() <= now]
    lats, lons = spoil_fixes(
        np.array([phone.gps_key for _, phone in heard], np.uint64),
        now,
        np.array([true.lat for true, _ in heard]),
        np.array([true.lon for true, _ in heard]),
    )
    return [
        Position(true.driver_id, now + phone.clock_error_s, lat, lon)
        for (true, phone), lat, lon in zip(heard, lats.tolist(), lons.tolist(), strict=True)
    ]
