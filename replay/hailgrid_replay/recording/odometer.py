"""How far the cars drove, from their plans and advice."""

from dataclasses import dataclass
from itertools import product

from hailgrid.model import Advice, DroppedOff, Online, OrderRecord, PickedUp, Plan, Stop
from hailgrid.schedule import TOLERANCE_S
from hailgrid.travel import Travel


def destination(shift: Online) -> tuple[float, float] | None:
    """Where a shift ends, if anywhere."""
    return None if shift.dest_lat is None or shift.dest_lon is None else (shift.dest_lat, shift.dest_lon)


@dataclass(slots=True)
class OwnCosts:
    """The driving of the drivers who state their own `cost_per_km`, and what it cost them."""

    metres: float = 0.0
    total: float = 0.0

    def add(self, shift: Online, metres: float) -> None:
        """Count some driving, or with a negative length a credit, if this is such a driver."""
        if metres and shift.cost_per_km is not None:
            self.metres += metres
            self.total += shift.cost_per_km * metres / 1000


@dataclass(slots=True)
class _MeteredCar:
    shift: Online
    lat: float
    lon: float
    version: int = -1
    plan: Plan = ()
    advice: Advice | None = None
    on_board: frozenset[str] = frozenset()
    worked: bool = False


class Odometer:
    """The distance that the dispatcher asked cars to drive, and so not a driver's own roaming."""

    def __init__(self, travel: Travel) -> None:
        self.loaded_m = self.empty_m = self.credited_m = 0.0
        self.spells, self.own_costs = 0, OwnCosts()
        self._travel = travel
        self._cars: dict[str, _MeteredCar] = {}

    def start_shift(self, online: Online) -> None:
        """A driver came online."""
        car = self._cars.get(online.driver_id)
        if car is not None:
            if online.time <= car.shift.time:
                return
            self._end_shift(car, online.time)
        self._cars[online.driver_id] = _MeteredCar(online, online.lat, online.lon, car.version if car else -1)

    def note_stop(self, event: PickedUp | DroppedOff) -> None:
        """A driver reported a stop."""
        if car := self._cars.get(event.driver_id):
            kind = "pickup" if type(event) is PickedUp else "dropoff"
            for place, stop in enumerate(car.plan):
                if stop.order_id == event.order_id and stop.kind == kind:
                    self._make(car, stop)
                    car.plan = car.plan[:place] + car.plan[place + 1 :]
                    return

    def note_record(self, record: OrderRecord) -> None:
        """A driver's plan changed."""
        car = self._cars.get(record.driver_id or "")
        if not car or record.plan is None or record.origin is None or (record.version or 0) <= car.version:
            return
        for stop in car.plan:
            if stop.at > record.time + TOLERANCE_S or stop.order_id == record.order_id:
                continue
            if not any(stop.order_id == kept.order_id and stop.kind == kept.kind for kept in record.plan):
                self._make(car, stop)
        for old, new in product(
            car.plan, record.plan[:1]
        ):  # It has called at the places that are now left out.
            if old.via and (old.order_id, old.kind) == (new.order_id, new.kind):
                for point in old.via[: len(old.via) - len(new.via)]:
                    self._drive(car, point.lat, point.lon)
        if car.plan or car.advice:
            self._drive(car, record.origin.lat, record.origin.lon)
        car.lat, car.lon = record.origin.lat, record.origin.lon
        car.version, car.plan, car.advice = record.version or 0, record.plan, None

    def note_advice(self, advice: Advice) -> None:
        """An idle driver was sent somewhere."""
        car = self._cars.get(advice.driver_id)
        if car and not car.plan and advice.version >= car.version:
            if car.advice:
                self._drive(car, advice.origin.lat, advice.origin.lon)
            car.lat, car.lon, car.advice = advice.origin.lat, advice.origin.lon, advice

    def destination_of(self, driver_id: str) -> tuple[float, float] | None:
        """Where a driver's present shift ends, if anywhere."""
        car = self._cars.get(driver_id)
        return destination(car.shift) if car else None

    def retire(self, before: float) -> None:
        """Forget the one-trip drivers who had finished by a time."""
        for driver_id, car in list(self._cars.items()):
            if car.shift.max_trips == 1 and car.plan and car.plan[-1].at < before:
                self._end_shift(self._cars.pop(driver_id), before)

    def finish(self, now: float) -> None:
        """Drive every plan to its end, and advice as far as it has got."""
        while self._cars:
            self._end_shift(self._cars.popitem()[1], now)

    def _end_shift(self, car: _MeteredCar, now: float) -> None:
        for stop in car.plan:
            self._make(car, stop)
        if advice := car.advice:
            elapsed_s = now - advice.origin.time
            self._drive(car, *self._travel.along(car.lat, car.lon, advice.lat, advice.lon, elapsed_s)[:2])
        shift = car.shift
        if car.worked and (home := destination(shift)):
            self._drive(car, *home)
            direct_m = self._travel.metres(shift.lat, shift.lon, *home)
            self.credited_m += direct_m
            self.own_costs.add(shift, -direct_m)

    def _make(self, car: _MeteredCar, stop: Stop) -> None:
        for point in stop.via:
            self._drive(car, point.lat, point.lon)
        self._drive(car, stop.lat, stop.lon)
        if stop.kind == "pickup":
            self.spells += not car.on_board
            car.on_board, car.worked = car.on_board | {stop.order_id}, True
        else:
            car.on_board -= {stop.order_id}

    def _drive(self, car: _MeteredCar, lat: float, lon: float) -> None:
        length_m = self._travel.metres(car.lat, car.lon, lat, lon)
        self.own_costs.add(car.shift, length_m)
        if car.on_board:
            self.loaded_m += length_m
        else:
            self.empty_m += length_m
        car.lat, car.lon = lat, lon
