"""The figures of a run, added up as its outcomes become final."""

from array import array
from collections import Counter
from typing import Any

import numpy as np

from hailgrid.cities_file import open_cities
from hailgrid.grid import Grid
from hailgrid.owners.protocol.routing import zone_of_order
from hailgrid.settings import Settings
from hailgrid_replay.recording.files import STATUSES
from hailgrid_replay.recording.odometer import Odometer
from hailgrid_replay.recording.outcomes import Outcome
from hailgrid_replay.recording.real_odometer import RealOdometer

Summary = dict[str, Any]
"""What `summary.json` holds."""

NO_WAIT_S = 0.001
ON_TIME_S = 120.0
"""A booking is met if it is picked up within this long of its `pickup_after`."""


class Tally:
    """A run's totals so far. An order costs its time to pickup or, if it is lost, its wait plus the lost cost."""

    def __init__(
        self, settings: Settings, grid: Grid, *, pooling: bool, lost_wait_s: float | None = None
    ) -> None:
        self._lost_wait_s = lost_wait_s
        self._settings, self._grid, self._pooling = settings, grid, pooling
        self._statuses: Counter[str | None] = Counter()
        self._reasons: dict[str, Counter[str]] = {}
        self._zone_orders, self._zone_assigned = [0] * grid.zones, [0] * grid.zones
        self._zone_costs_s, self._zone_revenues = [0.0] * grid.zones, [0.0] * grid.zones
        self._decisions_s, self._pickups_s = array("d"), array("d")
        self._bookings = self._bookings_met = 0
        self._of_meals, self._doors_s, self._door_cost_s = settings.policy == "delivery", array("d"), 0.0
        self._cost_s = self._revenue = self._share = self._ride_s = 0.0
        self._surplus: float | None = None
        """What the riders served would have paid beyond their prices; None unless one of them said."""

    def add(self, outcome: Outcome) -> None:
        """Count one order."""
        order, ready_at = outcome.order, outcome.order.ready_at
        if self._of_meals:
            self._add_meal(outcome)
        elif order.is_booking:
            self._bookings += 1
            self._bookings_met += outcome.pickup_at is not None and outcome.pickup_at <= ready_at + ON_TIME_S
        self._statuses[outcome.status] += 1
        zone = zone_of_order(order.order_id, order.pickup_lat, order.pickup_lon, self._grid)
        self._zone_orders[zone] += 1
        if outcome.status is None or outcome.decided_at is None:
            cost_s = self._settings.lost_cost_of(order)
        elif outcome.pickup_at is None or outcome.dropoff_at is None:
            wait_s = (
                max(outcome.decided_at - ready_at, 0.0) if self._lost_wait_s is None else self._lost_wait_s
            )
            cost_s = wait_s + self._settings.lost_cost_of(order)
            self._reasons.setdefault(outcome.status, Counter())[outcome.reason or ""] += 1
        else:
            self._zone_assigned[zone] += 1
            decided_at = max(outcome.decided_at, ready_at)  # A booking does not wait before its time.
            cost_s = outcome.pickup_at - ready_at
            self._decisions_s.append(decided_at - ready_at)
            self._pickups_s.append(outcome.pickup_at - decided_at)
            boarding_s = self._settings.stop_time_s if outcome.boarding_s is None else outcome.boarding_s
            self._ride_s += outcome.dropoff_at - outcome.pickup_at - boarding_s
            self._revenue += outcome.price or 0.0
            self._zone_revenues[zone] += outcome.price or 0.0
            self._share += outcome.share
            if order.willing_to_pay is not None:
                self._surplus = (self._surplus or 0.0) + order.willing_to_pay - (outcome.price or 0.0)
        self._cost_s += cost_s
        self._zone_costs_s[zone] += cost_s

    def _add_meal(self, outcome: Outcome) -> None:
        """A meal's customer waits from the order to the door, while it is cooked too."""
        order = outcome.order
        if outcome.pickup_at is not None and outcome.dropoff_at is not None:
            self._doors_s.append(outcome.dropoff_at - order.time)
            self._door_cost_s += self._doors_s[-1]
        else:
            lost_at = max(outcome.decided_at or order.ready_at, order.ready_at)
            self._door_cost_s += lost_at - order.time + self._settings.lost_cost_of(order)

    def summary(self, odometer: Odometer | RealOdometer) -> Summary:
        """The figures, once every order has been added and the odometer has finished."""
        settings, statuses = self._settings, self._statuses
        orders, assigned = statuses.total(), statuses["assigned"]
        decisions_s, pickups_s = np.array(self._decisions_s), np.array(self._pickups_s)
        no_wait = int(np.count_nonzero(decisions_s < NO_WAIT_S))
        if self._pooling:
            pay = settings.base_fee * odometer.spells + settings.cost_per_km * odometer.loaded_m / 1000
        else:
            driven_m = odometer.loaded_m + odometer.empty_m - odometer.credited_m
            pay = (
                settings.cost_per_km * (driven_m - odometer.own_costs.metres) / 1000
                + odometer.own_costs.total
            )
        profit = self._revenue - pay
        to_the_door = {
            "door_cost_s": round(self._door_cost_s / max(orders, 1), 6),
            "door_s": spread(np.array(self._doors_s)),
        }
        return {
            "orders": orders,
            **{status: statuses[status] for status in STATUSES},
            "unresolved": statuses[None],
            "served_share": round(assigned / max(orders, 1), 6),
            "mean_cost_s": round(self._cost_s / max(orders, 1), 6),
            **(to_the_door if self._of_meals else {}),
            "wait_s": spread(decisions_s + pickups_s),
            "decision_s": spread(decisions_s),
            "pickup_s": spread(pickups_s),
            "mean_ride_s": round(self._ride_s / assigned, 3) if assigned else None,
            "no_wait": no_wait,
            **({"bookings": self._bookings, "bookings_met": self._bookings_met} if self._bookings else {}),
            "waited_and_matched": assigned - no_wait,
            "waited_and_quit": statuses["cancelled"] + statuses["expired"],
            "reasons": {
                status: dict(self._reasons[status].most_common()) for status in sorted(self._reasons)
            },
            "revenue": round(self._revenue, 4),
            "profit": round(profit, 4),
            **({} if self._surplus is None else {"welfare": round(profit + self._surplus, 4)}),
            "loaded_km": round(odometer.loaded_m / 1000, 3),
            "empty_km": round(odometer.empty_m / 1000, 3),
            "spells": odometer.spells,
            **({"total_share": round(self._share, 6)} if settings.policy == "hitch" else {}),
            "zones": [
                {"zone": zone, "orders": count, "assigned": self._zone_assigned[zone]}
                for zone, count in enumerate(self._zone_orders)
            ],
            **({"cities": self._cities()} if settings.cities else {}),
        }

    def _cities(self) -> list[Summary]:
        figures = []
        for city, zones in zip(open_cities(self._settings.cities), self._grid.regions, strict=True):
            columns = self._zone_orders, self._zone_assigned, self._zone_costs_s, self._zone_revenues
            orders, assigned, cost_s, revenue = (sum(column[zones.start : zones.stop]) for column in columns)
            figures.append(
                {
                    "name": city.name,
                    "orders": orders,
                    "assigned": assigned,
                    "mean_cost_s": round(cost_s / max(orders, 1), 6),
                    "revenue": round(revenue, 4),
                }
            )
        return figures


def spread(values: np.ndarray[Any, Any]) -> dict[str, float | None]:
    """The mean, three percentiles and the largest of some values; each None if there are no values."""
    names = ("mean", "p50", "p90", "p99", "max")
    if not len(values):
        return dict.fromkeys(names)
    figures = (values.mean(), *np.percentile(values, (50, 90, 99, 100)))
    return {name: round(float(figure), 3) for name, figure in zip(names, figures, strict=True)}
