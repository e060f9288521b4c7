"""Special cars. The futures price them against forecast orders with tags; this adds a least price."""

import functools
import zlib
from collections import Counter

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.history import SPAN_S
from hailgrid.kernel import Floats, Ints, grown

_BITS = 52
"""A float holds this many exactly."""
_MOST_NEEDS = 16
_RIDE_S = 600.0
"""About how long an order keeps a car."""


@functools.lru_cache(4096)
def tag_bits(tags: tuple[str, ...]) -> int:
    """Two bits for each tag. Forecasts take a car to suit an order if it has all the order's bits.

    Now and then that is wrong, which only blurs a price: real pairs go by the rule book.
    """
    bits = 0
    for tag in tags:
        code = zlib.crc32(tag.encode("utf-8", "replace"))
        bits |= 1 << code % _BITS | 1 << code // _BITS % _BITS
    return bits


class Scarcity:
    """How much further an ordinary order should look before it takes a car that special orders need.

    A need that is rare is missing from most samples of the next minutes, where its cars would cost nothing extra.
    So for each need of the last half hour, the cars that meet it are reserved by up to `reserve_s`: in full if
    each of them can expect such an order within one ride, and not at all if every car meets it.
    """

    def __init__(self, candidates: Candidates, reserve_s: float) -> None:
        self.bits: Ints = np.zeros(0, np.int64)
        """Of each driver slot."""
        self.reserves_s: Floats = np.zeros(0)
        """What each driver slot costs an ordinary order, beyond its price."""
        self._candidates, self._reserve_s = candidates, reserve_s
        self._reserves_s: dict[int, float] = {}
        self._special: list[tuple[float, int]] = []
        self._cursor = 0

    def note(self, added: list[int]) -> None:
        """Take in new drivers."""
        driver_in = self._candidates.driver
        if len(self.bits) < self._candidates.slots:
            self.bits = grown(self.bits, self._candidates.slots)
            self.reserves_s = grown(self.reserves_s, len(self.bits))
        for slot in added:
            self.bits[slot] = tag_bits(driver_in(slot).tags)
        if self._reserves_s:
            self.reserves_s[added] = self._reserves_of(self.bits[added])

    def learn(self, now: float) -> None:
        """Weigh each need against the cars that are there now."""
        log, since = self._candidates.history.orders, now - SPAN_S
        self._special += [(new.time, tag_bits(new.tags)) for new in log.after(self._cursor) if new.tags]
        self._special, self._cursor = [entry for entry in self._special if entry[0] >= since], log.total
        self._reserves_s = {}
        if self._special and (drivers := self._candidates.drivers):
            cars, watched_s = self.bits[[*drivers]], self._candidates.history.observed_s(now)
            for need, count in Counter(bits for _, bits in self._special).most_common(_MOST_NEEDS):
                suited = max(int(np.count_nonzero(cars & need == need)), 1)
                load = min(count / watched_s * _RIDE_S / suited, 1.0)
                self._reserves_s[need] = self._reserve_s * load * (1 - suited / len(cars))
        self.reserves_s = self._reserves_of(self.bits)

    def _reserves_of(self, bits: Ints) -> Floats:
        reserves_s = np.zeros(len(bits))
        for need, reserve_s in self._reserves_s.items():
            np.maximum(reserves_s, reserve_s * (bits & need == need), out=reserves_s)
        return reserves_s
