"""The experiments of Zheng, Chen and Ye (2018), section 7: sweeps (Figures 8 to 10) and the optimum (Table 6).

The paper does not say how its prices compare with its drivers' pay. That decides the ranking, so it is swept too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import msgspec
import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.errors import InputError
from hailgrid.model import Driver, Order, Plan, Waypoint
from hailgrid.policies import load_policy
from hailgrid.policies.pooling.optimum import optimum, plan_pay
from hailgrid.policies.pooling.options import AS_PUBLISHED
from hailgrid.schedule import locate
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.experiments.sheets import Row, Sheets, by_method
from hailgrid_replay.judging.hazard import ObservedWaits, fit_hazard, hazard_text, ks_test
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.showing.charts import Panel

ORDERS_PER_S = 2.73
PAPER = {"window_s": 15.0, "max_pickup_s": 900.0, "max_detour": 1.8, "base_fee": 10.0, "cost_per_km": 2.0}
SWEEPS = {
    "window_s": (5.0, 10.0, 15.0, 20.0),
    "max_pickup_s": (300.0, 600.0, 900.0, 1200.0),
    "max_detour": (1.2, 1.5, 1.8, 2.1, 2.4),
    "base_fee": (7.0, 10.0, 13.0),
}
PRICE_LEVELS = (0.5, 0.6, 0.7, 0.85, 1.0, 1.4)
"""All prices, over what drivers would be paid to carry every order alone."""
RETRY_SWEEPS = {"requests": (2.0, 4.0, 6.0, 8.0, 10.0), "retry_s": (5.0, 10.0, 15.0, 20.0, 25.0)}
METHODS = {
    "greedy": ("pool-greedy", AS_PUBLISHED["pool-greedy"]),
    "bm": ("pool-bm", AS_PUBLISHED["pool-bm"]),
    "pbm": ("pool-pbm", AS_PUBLISHED["pool-pbm"]),
    "bm+": ("pool-bm", {}),
    "pbm+": ("pool-pbm", {}),
    "insertion": ("pool-insertion", {"cars": 8.0, "requests": 10.0, "retry_s": 15.0}),
}
"""The paper's methods as published, and with a plus, the policies as they run by default."""

SMALL_CASE, SMALL_BASE_FEES, SMALL_PICKUP_S, DISTRICT_M = 8, (3.0, 5.0, 7.0, 10.0), 300.0, 4000.0
_LABELS = {
    "price_level": "prices / solo pay",
    "window_s": "round (s)",
    "max_pickup_s": "pickup limit (s)",
    "max_detour": "detour limit",
    "base_fee": "base fee",
    "requests": "requests per order",
    "retry_s": "time between requests (s)",
}


def run(workload: Workload, travel: Travel, settings: Settings, cases: int, out: Path) -> None:
    """Print the tables of `sweep` and `against_optimum` and a ranking, and save them in `out` with charts."""
    sheets = Sheets(out)
    for row in sweep(workload, travel, settings):
        sheets.add("sweeps", row)
    for row in against_optimum(list(workload.trace.trips()), travel, settings, cases):
        sheets.add("optimum", row)
    parts = {swept: [row for row in sheets.rows["sweeps"] if row["swept"] == swept] for swept in _LABELS}
    print("\nRanking by profit, after the method that the paper prefers (its Table 7)")
    for swept, values in ({"price_level": PRICE_LEVELS} | SWEEPS).items():
        ranking = sorted(parts[swept], key=lambda row: -row["profit"])
        for value in values:
            methods = " > ".join(row["method"] for row in ranking if row["value"] == value)
            print(f"{_LABELS[swept]:>18} {value:<6g}{_preferred(swept, value):<8}{methods}")

    def panel(swept: str, y: str) -> Panel:
        return Panel("", _LABELS[swept], y.replace("_", " "), by_method(parts[swept], "value", y))

    shares = by_method(sheets.rows["optimum"], "base_fee", "of_optimum")
    small = Panel("", "base fee, in small cases", "of optimum", shares)
    sheets.draw("profit", [*(panel(swept, "profit") for swept in parts), small])
    sheets.draw("time", [panel(swept, "cpu_ms_per_round") for swept in SWEEPS])


def _preferred(swept: str, value: float) -> str:
    """The paper prefers PBM, but for settings below its defaults. Rounds of 10 s are long enough."""
    if swept == "price_level" or value >= (10 if swept == "window_s" else PAPER[swept]):
        return "pbm"
    return "bm" if swept == "max_detour" else "greedy"


def with_fitted_hazard(settings: Settings, waits: ObservedWaits) -> tuple[Settings, str]:
    """Settings under which riders quit by the hazard of `waits` (equation 3), and a line on how well it fits.

    Raises `InputError` if nobody quit.
    """
    hazard = fit_hazard(waits)
    line = f"Fitted a hazard to {waits.quit.sum():,} cancellations"
    if test := ks_test(waits, hazard, seed=settings.seed):
        line += f"; Kolmogorov-Smirnov p = {test.p_value:.3f}"
    return replace(settings, patience=hazard_text(hazard)), line


def paper_settings(given: Settings) -> Settings:
    """The paper's defaults, with the roads, speed, patience and seed that were given."""
    return replace(given, seats=3, **PAPER)  # type: ignore[arg-type]


def paper_demand(trace: Trace, travel: Travel, duration_s: float, markup: float, seed: int) -> list[Trip]:
    """The first stretch of a trace, thinned to the paper's rate, with its prices in the paper's money.

    They are scaled to add up to `markup` times what carrying every order alone would cost.
    """
    trips = [
        trip
        for trip in takewhile(lambda trip: trip.order.time < trace.start + duration_s, trace.trips())
        if travel.covers(*_ends(trip.order)[:2]) and travel.covers(*_ends(trip.order)[2:])
    ]
    if len(trips) < SMALL_CASE:
        raise InputError(
            f"the first {duration_s:g} s of the trace have {len(trips)} orders that a car can serve, and the "
            f"experiments need {SMALL_CASE}; choose a busier time with --from, or other --roads"
        )
    kept = np.random.default_rng(seed).permutation(len(trips))[
        : max(round(ORDERS_PER_S * duration_s), SMALL_CASE)
    ]
    return priced([trips[row] for row in sorted(kept)], travel, markup)


def priced(trips: Sequence[Trip], travel: Travel, level: float) -> list[Trip]:
    """The trips, with their prices scaled to add up to `level` times the paper's pay for carrying each alone."""
    pays = [
        PAPER["base_fee"] + PAPER["cost_per_km"] * travel.metres(*_ends(trip.order)) / 1000 for trip in trips
    ]
    prices = [trip.order.price or 0.0 for trip in trips]
    if not any(prices):
        prices = pays
    factor = level * sum(pays) / sum(prices)
    return [
        trip._replace(order=msgspec.structs.replace(trip.order, price=factor * price))
        for trip, price in zip(trips, prices, strict=True)
    ]


def sweep(workload: Workload, travel: Travel, settings: Settings) -> Iterator[Row]:
    """A row for each method at each price level, and then at the workload's prices for each value of each setting.

    The other settings stay at the paper's defaults.
    """
    done: dict[str, Row] = {}

    def played(method: str, changed: Settings, options: dict[str, float]) -> Row:
        key = repr((method, changed, METHODS[method][1] | options))
        if key not in done:
            done[key] = _play(workload, method, changed, options)
        return done[key]

    for policy, _ in METHODS.values():  # So that no run is charged for compiling.
        few = Trace.of(trip for trip, _ in zip(workload.trace.trips(), range(SMALL_CASE), strict=False))
        simulate(Workload(few, fleet=SMALL_CASE), replace(settings, policy=policy))
    for level in PRICE_LEVELS:
        repriced = replace(workload, trace=Trace.of(priced(list(workload.trace.trips()), travel, level)))
        for method in METHODS:
            yield {"swept": "price_level", "value": level, **_play(repriced, method, settings, {})}
    for name, values in SWEEPS.items():
        for value in values:
            changed = replace(settings, **{name: value})  # type: ignore[arg-type]
            for method in METHODS:
                if method != "insertion" or changed == settings:  # As in the paper, it has sweeps of its own.
                    yield {"swept": name, "value": value, **played(method, changed, {})}
    for name, values in RETRY_SWEEPS.items():
        for value in values:
            yield {"swept": name, "value": value, **played("insertion", settings, {name: value})}


def _play(workload: Workload, method: str, settings: Settings, options: dict[str, float]) -> Row:
    policy, its_options = METHODS[method]
    summary = simulate(workload, replace(settings, policy=policy, options=its_options | options))
    rounds = max((workload.trace.end - workload.trace.start) / (settings.window_s or math.inf), 1.0)
    return {
        "method": method,
        "profit": round(summary["profit"], 1),
        "served_share": round(summary["served_share"], 4),
        "wait_s": round(summary["wait_s"]["mean"] or 0.0, 1),
        "cpu_ms_per_round": round(1000 * summary["dispatch_seconds"] / rounds, 1),
    }


def against_optimum(trips: list[Trip], travel: Travel, settings: Settings, cases: int) -> Iterator[Row]:
    """Mean profits on small cases: eight orders of one district, and idle cars at eight of its pickups."""
    random, orders = np.random.default_rng(settings.seed), [trip.order for trip in trips]
    drawn = [_small_case(orders, random) for _ in range(cases)]
    for base_fee in SMALL_BASE_FEES:
        changed = replace(settings, base_fee=base_fee, max_pickup_s=SMALL_PICKUP_S)
        profits = {"optimum": [optimum(*case, 0.0, travel, changed)[0] for case in drawn]}
        for method, (policy, options) in METHODS.items():
            chosen = replace(changed, policy=policy, options=options)
            profits[method] = [one_round(*case, 0.0, travel, chosen)[0] for case in drawn]
        for method, earned in profits.items():
            share = sum(earned) / sum(profits["optimum"]) if any(profits["optimum"]) else 1.0
            yield {
                "base_fee": base_fee,
                "method": method,
                "profit": round(sum(earned) / cases, 2),
                "of_optimum": round(share, 4),
            }


def one_round(
    drivers: Sequence[Driver], orders: Sequence[Order], now: float, travel: Travel, settings: Settings
) -> tuple[float, dict[str, Plan]]:
    """The profit that the policy adds, and its new plans by driver id. A round must fall at `now`."""
    candidates = Candidates(settings, travel)
    policy = load_policy(settings.policy)(candidates)
    for driver in drivers:
        candidates.add_driver(driver)
    for order in orders:
        ride_s = travel.seconds(order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon)
        candidates.add_order(order, ride_s)
    profit, plans = 0.0, {}
    for match in policy.decide(now, candidates.take_changes()).matches:
        driver = candidates.drivers[match.driver]
        plan = plans[driver.driver_id] = match.plan or ()
        origin = locate(driver, now, travel)
        profit += sum(candidates.orders[slot].price or 0.0 for slot in match.orders)
        profit -= plan_pay(plan, origin, travel, settings) - plan_pay(driver.plan, origin, travel, settings)
    return profit, plans


def _small_case(orders: list[Order], random: np.random.Generator) -> tuple[list[Driver], list[Order]]:
    centre = _ends(orders[random.integers(len(orders))])[:2]
    shuffled = [orders[row] for row in random.permutation(len(orders))]
    shuffled.sort(key=lambda order: great_circle_m(*centre, *_ends(order)[:2]) > DISTRICT_M)
    starts = (_ends(order)[:2] for order in (shuffled * 2)[SMALL_CASE : 2 * SMALL_CASE])
    return (
        [Driver(f"car{number}", 1, *at, Waypoint(*at, 0.0), 3) for number, at in enumerate(starts)],
        [
            Order(order.order_id, 0.0, *_ends(order), order.price, order.seats)
            for order in shuffled[:SMALL_CASE]
        ],
    )


def _ends(order: Order) -> tuple[float, float, float, float]:
    return order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon
