"""The worker's clock, with this machine's and the broker's put wrong."""

from types import SimpleNamespace

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Position
from hailgrid.owners import shard_of
from hailgrid_streams.clock import LASTING_S, Clock
from tests.support.list_topics import Logs, ManualClock
from tests.support.points import online, order, point, settings, told


class World:
    """`machine` and `broker` are how far those clocks are ahead of the true time. With no `broker`, it is not told."""

    def __init__(self, machine=0.0, broker=0.0):
        self.true, self.machine, self.broker, self.asleep = 1e9, machine, broker, 0.0
        clocks = SimpleNamespace(
            time=lambda: self.true + self.machine, monotonic=lambda: self.true - 1e9 - self.asleep
        )
        self.clock = Clock(clocks)

    def error_after(self, seconds, answer_s=0.02):
        for _ in range(round(seconds)):
            self.true += 1 - answer_s
            asked_at, stamp = self.clock.steady(), None if self.broker is None else self.true + self.broker
            self.true += answer_s
            self.clock.compare(stamp, asked_at)
        return pytest.approx(self.clock.now() - self.true, abs=0.03)


@pytest.mark.parametrize("by_s", [900, -900, 15, -2])
@pytest.mark.parametrize("whose", ["machine", "broker"])
def test_one_clock_that_jumps_is_noticed_and_not_followed(whose, by_s):
    world = World()
    assert world.error_after(3) == 0
    setattr(world, whose, by_s)
    assert world.error_after(0) == world.error_after(300) == 0
    assert world.clock.skew_s == pytest.approx(by_s if whose == "machine" else -by_s, abs=0.03)
    setattr(world, whose, 0)
    assert world.error_after(3) == 0 and world.clock.jumps == 0 == round(world.clock.skew_s, 3)


@pytest.mark.parametrize("by_s", [900, -900])
def test_a_worker_that_starts_with_a_wrong_clock_goes_by_the_brokers(by_s):
    assert World(machine=by_s).error_after(1) == 0


@pytest.mark.parametrize("by_s", [900, -900])
def test_a_brokers_wrong_clock_is_left_when_it_is_put_right_or_when_other_workers_differ(by_s):
    world = World(broker=by_s)
    assert world.error_after(5) == by_s
    world.broker = 0
    assert world.error_after(1) == 0 and world.clock.jumps == 2
    world = World(broker=by_s)
    world.error_after(1)
    world.clock.follow(world.true - 0.02)
    assert world.error_after(100) == 0


def test_a_machine_that_drifts_stays_with_the_broker():
    world = World()
    for _ in range(200):
        world.machine, world.asleep = world.machine + 0.1, world.asleep - 0.1
        error = world.error_after(1)
    assert error == 0 and world.clock.jumps == 0


def test_time_that_a_machine_slept_is_made_up_but_not_on_a_slow_answer():
    world = World()
    world.error_after(2)
    world.true, world.asleep = world.true + 500, 500
    assert world.error_after(3, answer_s=0.9) == -500
    assert world.error_after(1) == 0 and world.clock.jumps == 1


@pytest.mark.parametrize("by_s", [900, -900])
def test_without_the_brokers_time_only_a_jump_that_lasts_is_followed(by_s):
    world = World(broker=None)
    for _ in range(3):
        world.machine = by_s
        assert world.error_after(LASTING_S / 2) == 0
        world.machine = 0
        world.error_after(1)
    world.machine = by_s
    assert world.error_after(LASTING_S + 2) == by_s and world.clock.skew_s is None


def test_facts_that_a_fast_clock_stored_do_not_wait_for_their_time():
    logs = Logs(Grid.unbalanced(1), settings(expire_after_s=20, silent_after_s=30), ManualClock())
    true = logs.clock.now
    logs.clock.now += 900
    worker = logs.processor(0)
    logs.send(online("d", true, 0), Position("d", true, *point(0)), order("far", logs.clock.now, 50_000))
    logs.let_pass(2, worker)
    logs.send(online("d", true + 2, 0))
    logs.let_pass(2, worker)
    logs.clock.now = true + 4
    worker = logs.processor(0)
    logs.send(order("o", logs.clock.now, 100))
    logs.let_pass(22, worker)
    assigned, expired = logs.records()
    assert assigned.pickup_at == pytest.approx(true + 14, abs=1) and expired.order_id == "far"


@pytest.mark.parametrize("skew_s", [15, -15])
def test_a_rescue_passes_between_workers_whose_clocks_differ(skew_s):
    grid = Grid.balanced(*zip(point(0), point(4000), strict=True), 2)
    logs = Logs(grid, settings(silent_after_s=20), clock := ManualClock())
    right = logs.processor(0)
    logs.clock = lambda: clock.now + skew_s
    wrong = logs.processor(1)
    logs.clock = clock
    old, new = (next(f"d{n}" for n in range(9) if shard_of(f"d{n}", 2) == shard) for shard in (1, 0))
    logs.send(online(old, clock.now, 2000), Position(old, clock.now, *point(2000)), order("o", clock.now, 0))
    logs.let_pass(2, right, wrong)
    logs.send(online(new, clock.now, 500))
    logs.let_pass(45, right, wrong)
    assert told(logs.records()) == [
        ("assigned", "o", old),
        ("released", "o", "driver_silent"),
        ("assigned", "o", new),
    ]
