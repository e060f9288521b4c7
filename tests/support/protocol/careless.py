"""A policy that asks no rule, so that only the shards stand between its plans and the drivers."""

import random

from msgspec.structs import replace

from hailgrid.policies.interface import Decision, Match
from hailgrid.schedule import stops_of


class Careless:
    """Puts each order anywhere in any driver's plan. Some busy drivers' plans it also garbles."""

    pooling = True

    def __init__(self, candidates):
        self._candidates, self._chance = candidates, random.Random(0)
        self._advised_at = -1e9

    def decide(self, now, changes):
        candidates, chance = self._candidates, self._chance
        free, orders, matches = dict(candidates.drivers), list(candidates.orders), []
        while orders:
            taken = [orders.pop() for _ in range(min(len(orders), chance.choice([1, 1, 2])))]
            barred = {name for order in taken for name in candidates.barred.get(order, ())}
            if allowed := [slot for slot, driver in free.items() if driver.driver_id not in barred]:
                slot = chance.choice(allowed)
                plan = free.pop(slot).plan
                taken, spoil = taken if plan else taken[:1], bool(plan) and chance.random() < 0.3
                plan = self._with(plan, taken)
                matches.append(Match(slot, tuple(taken), self._spoilt(plan) if spoil else plan))
        return Decision(matches, now + 1.0) if candidates.orders else Decision(matches)

    def advise(self, now, owns):
        """Busy drivers get advice too. None comes while no order waits, so that a run can come to rest."""
        if now < self._advised_at + 5 or not self._candidates.orders:
            return []
        self._advised_at = now
        drivers = self._candidates.drivers.items()
        return [(slot, each.lat + 0.003, each.lon) for slot, each in drivers if self._chance.random() < 0.5]

    def _with(self, plan, orders):
        candidates, stops = self._candidates, list(plan)
        for slot in orders:
            pickup, dropoff = stops_of(candidates.orders[slot], candidates.ride_s(slot), candidates.settings)
            first = self._chance.randint(0, len(stops))
            stops.insert(first, pickup)
            stops.insert(self._chance.randint(first + 1, len(stops)), dropoff)
        return tuple(stops)

    def _spoilt(self, plan):
        """Shuffled, short of a stop, with a stop twice, or with no promises."""
        chance = self._chance
        loosened = tuple(replace(stop, by=None, max_ride_s=None) for stop in plan)
        return chance.choice([tuple(chance.sample(plan, len(plan))), plan[:-1], (*plan, plan[0]), loosened])
