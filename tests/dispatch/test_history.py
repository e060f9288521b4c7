import pytest
from h3.api import basic_int as h3

from hailgrid.grid import Grid
from hailgrid.history import SPAN_S, Arrival, CellRates, History
from tests.support.network import Network
from tests.support.points import online, order, point, settings


def test_rates_follow_a_sliding_window_and_numbers_are_reused():
    history = History()
    history.started_at = 0
    rates = CellRates(history, history.orders, 9, span_s=100)
    for second in range(1, 2000):
        history.orders.add(Arrival(second, *point(0), 0))
        if second % 10 == 0:
            history.orders.add(Arrival(second, *point(second * 100), 0))
        rates.update(second)
    assert rates.per_second(1999)[rates.numbers[h3.latlng_to_cell(*point(0), 9)]] == pytest.approx(
        1, abs=0.02
    )
    assert rates.per_second(1999).sum() == pytest.approx(1.1, abs=0.02)
    assert len(rates.centres) < 30


def test_history_survives_a_crash_and_its_store_stays_one_size():
    network, sizes = Network(Grid.unbalanced(1), settings()), []
    for second in range(0, 3 * int(SPAN_S), 10):
        network.now = second
        network.send(order(f"o{second}", second, 0))
        network.send(online(f"d{second}", second, 0))
        network.drain()
        sizes.append(sum(kind == "history" for kind, _ in network.stores[0]))
    before = network.partitions[0].zone.candidates.history
    network.crash(0)
    after = network.partitions[0].zone.candidates.history
    assert after.drivers.since(network.now - 1000) == before.drivers.since(network.now - 1000)[:-1]
    assert after.observed_s(network.now) == SPAN_S
    assert sizes[-1] == sizes[len(sizes) // 2]


def test_the_fleet_met_at_start_up_is_not_a_flow_of_arrivals():
    network = Network(Grid.unbalanced(1), settings())
    for second, name in ((0, "a"), (0, "b"), (5, "c")):
        network.now = second
        network.send(online(name, second, 0))
        network.drain()
    assert network.partitions[0].zone.candidates.history.drivers.total == 1
