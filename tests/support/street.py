"""A dispatcher on one street, with cars that a test drives by hand."""

from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.model import Position
from tests.support.points import online, point, settings, told

REPORT_S = 5


class Street:
    """Cars stand or drive along the equator, and report every five seconds unless they are `quiet`."""

    def __init__(self, zones=1, factory=None, **changes):
        changes = {"window_s": 1.0, "base_fee": 0.0, "cost_per_km": 0.0, **changes}
        grid = Grid.balanced(*zip(*(point(500 * step) for step in range(8)), strict=True), zones)
        self.dispatcher = Dispatcher(settings(**changes), grid, policy=factory)
        self.now = 0.0
        self.east_m, self.speeds, self.targets, self.quiet = {}, {}, {}, set()
        self.records, self.trips, self.dead, self.fleet, self.forgotten = [], [], [], [], []

    @property
    def counts(self):
        return self.dispatcher.counts

    def start(self, driver_id, east_m, *, reports=True, **terms):
        self.send(online(driver_id, self.now, east_m, **terms))
        if reports:
            self.east_m[driver_id] = east_m
            self.send(Position(driver_id, self.now, *point(east_m)))

    def drive(self, driver_id, to_east_m, speed=10.0):
        self.targets[driver_id], self.speeds[driver_id] = to_east_m, speed

    def send(self, *events):
        step = self.dispatcher.step(events, self.now)
        self.records += step.records
        self.trips += step.trips
        self.fleet += step.drivers
        self.forgotten += step.forgotten
        self.dead += [cause for _, cause in step.dead]

    def until(self, end):
        while self.now < end:
            turn = min((self.now // REPORT_S + 1) * REPORT_S, end) if self.east_m else end
            began = self.now
            while self.dispatcher.next_timer() < turn:
                self.now = max(self.now, self.dispatcher.next_timer())
                self.send()
            self.now = float(turn)
            for driver_id, target in self.targets.items():
                reach = self.speeds[driver_id] * (turn - began)
                self.east_m[driver_id] += min(max(target - self.east_m[driver_id], -reach), reach)
            heard = [] if turn % REPORT_S else [each for each in self.east_m if each not in self.quiet]
            self.send(*(Position(each, self.now, *point(self.east_m[each])) for each in heard))

    def story(self, order_id):
        """An order's records, each as its type and its driver or reason."""
        return [(kind, who) for kind, each, who in told(self.records) if each == order_id]

    def trip(self, order_id):
        return [trip for trip in self.trips if trip.order_id == order_id][-1]

    def states(self, order_id):
        """An order's states in turn, with a question mark where one was inferred."""
        states = [t.state + "?" * t.inferred for t in self.trips if t.order_id == order_id]
        return [state for state, last in zip(states, [None, *states], strict=False) if state != last]

    def plan(self, driver_id):
        records = {k: v for each in self.dispatcher.partitions for k, v in each.shard.records.items()}
        return [(stop.order_id, stop.kind) for stop in records[driver_id].driver.plan]
