"""A good solution of a meal delivery day that is known in advance, by simulated annealing.

As in the published optimum, no courier sets out for a bundle before all its orders are placed. A bundle may have
any size. The search shares nothing with policy `delivery`, and proves nothing: a better solution may exist.
"""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Ints, hot, kernel
from hailgrid_replay.reading.meals import START, Instance
from hailgrid_replay.recording.meals import BundleRow, DeliveryRow, DriveRow, Solution

MAX_ROUTE = 64
_HOT_MINUTES, _COLD_MINUTES = 3.0, 0.15
_LOST_MINUTES = 1000
"""More than the score's 90, or the search would gain by leaving out the orders that take longer."""
_NEVER = -1


class Day(NamedTuple):
    """An instance in arrays. Places are numbered: the orders' doors, the couriers' starts, the restaurants."""

    minutes: Ints
    kitchen: Ints
    placed: Ints
    ready: Ints
    on: Ints
    off: Ints
    half: int
    """Half the service time."""


def solve(instance: Instance, steps_per_order: int, seed: int = 0) -> Solution:
    """The best solution that the search meets."""
    orders, shifts = instance.orders.values(), instance.couriers.values()
    xy = np.array([*(o.door for o in orders), *(s.start for s in shifts), *instance.restaurants.values()])
    places = [*instance.orders, *(START for _ in shifts), *instance.restaurants]
    numbers = {name: len(orders) + len(shifts) + number for number, name in enumerate(instance.restaurants)}
    minutes = np.ceil(np.sqrt(((xy[:, None] - xy) ** 2).sum(axis=2)) / instance.metres_per_minute).astype(int)
    rows = [(numbers[order.restaurant], order.placement_time, order.ready_time) for order in orders]
    kitchens, placements, ready_times = np.array(rows).T.copy()
    on, off = np.array([(shift.on_time, shift.off_time) for shift in shifts]).T.copy()
    day = Day(minutes, kitchens, placements, ready_times, on, off, instance.service_minutes // 2)
    routes, lengths = _anneal(day, steps_per_order * len(orders), seed)
    solution = Solution()
    for number, courier in enumerate(instance.couriers):
        route, times, here = routes[number, : lengths[number]], np.empty((MAX_ROUTE, 3), int), START
        _cost(day, number, route, times)
        made = [(entry // 2, *time) for entry, time in zip(route.tolist(), times.tolist(), strict=False)]
        for (leave, pickup), meals in groupby(
            (row for row in made if row[2] != _NEVER), lambda row: row[1:3]
        ):
            dropoffs = {places[order]: dropoff for order, _, _, dropoff in meals}
            kitchen = instance.orders[next(iter(dropoffs))].restaurant
            solution.bundles.append(BundleRow(leave, pickup, courier, tuple(dropoffs)))
            solution.drives.append(DriveRow(courier, leave, here, kitchen))
            here, done = kitchen, pickup
            for name, dropoff in dropoffs.items():
                _, placed, _, ready = instance.orders[name]
                solution.drives.append(DriveRow(courier, done + day.half, here, name))
                solution.deliveries.append(DeliveryRow(name, placed, ready, pickup, dropoff, courier))
                here, done = name, dropoff
    return solution


@hot
def _cost(day: Day, courier: int, route: Ints, times: Ints) -> int:
    """The minutes to the door along a route. `times` gets each meal's setting out, pickup and drop-off.

    An entry of a route is twice an order's number, plus 1 if it joins the order before, should they share a
    kitchen. A bundle that the courier cannot collect within its shift stays undelivered.
    """
    place, free, cost, first = len(day.placed) + courier, day.on[courier], 0, 0
    while first < len(route):
        kitchen, leave, ready, end = day.kitchen[route[first] // 2], free, 0, first
        while end == first or (
            end < len(route) and route[end] % 2 and day.kitchen[route[end] // 2] == kitchen
        ):
            leave, ready = max(leave, day.placed[route[end] // 2]), max(ready, day.ready[route[end] // 2])
            end += 1
        pickup = max(leave + day.minutes[place, kitchen] + day.half, ready)
        if pickup > day.off[courier]:
            cost += (end - first) * _LOST_MINUTES
            times[first:end, 1] = _NEVER
        else:
            place, free = kitchen, pickup + day.half
            for position in range(first, end):
                door = route[position] // 2
                dropoff = free + day.minutes[place, door] + day.half
                times[position, 0], times[position, 1], times[position, 2] = leave, pickup, dropoff
                place, free, cost = door, dropoff + day.half, cost + dropoff - day.placed[door]
        first = end
    return cost


@hot
def _append(to: Ints, length: int, route: Ints, start: int, end: int) -> int:
    for position in range(start, end):
        to[length + position - start] = route[position]
    return length + end - start


@kernel
def _anneal(day: Day, steps: int, seed: int) -> tuple[Ints, Ints]:
    """Each step swaps a stretch of one route, perhaps empty, for one of another at about the same time."""
    np.random.seed(seed)
    random = np.random.random
    couriers, times = len(day.on), np.empty((2 * MAX_ROUTE, 3), np.int64)
    routes, lengths = np.zeros((couriers, MAX_ROUTE), np.int64), np.zeros(couriers, np.int64)
    costs, owner = np.zeros(couriers, np.int64), np.zeros(len(day.ready), np.int64)
    for order in np.argsort(
        day.ready
    ):  # To begin with, each goes to the end of the route where it adds least.
        rises = np.full(couriers, 2**62)
        for b in range(couriers):
            if lengths[b] < MAX_ROUTE:
                routes[b, lengths[b]] = 2 * order
                rises[b] = _cost(day, b, routes[b, : lengths[b] + 1], times) - costs[b]
        owner[order] = rises.argmin()
        lengths[owner[order]] += 1
        costs[owner[order]] += rises.min()
    new_a, new_b = np.empty(2 * MAX_ROUTE, np.int64), np.empty(2 * MAX_ROUTE, np.int64)
    total = best_total = costs.sum()
    best = routes.copy(), lengths.copy()
    for step in range(steps):
        order = int(random() * len(owner))
        a, b, i, j = owner[order], int(random() * couriers), 0, 0
        for _ in range(20):
            if day.on[b] - 30 <= day.ready[order] <= day.off[b]:
                break
            b = int(random() * couriers)
        while routes[a, i] // 2 != order:
            i += 1
        near = day.ready[order] + 40 * (random() - random())
        while j < lengths[b] and day.ready[routes[b, j] // 2] < near:
            j += 1
        if a == b:
            size_a, size_b = _append(new_a, 0, routes[a], 0, lengths[a]), 0
            j = min(j, size_a - 1)
            new_a[i], new_a[j] = new_a[j], new_a[i]
            new_a[i] ^= int(random() < 0.5)
            new_a[j] ^= int(random() < 0.5)
        else:
            tails = random() < 0.25
            end_a = lengths[a] if tails else min(i + 1 + int(3 * random() ** 3), lengths[a])
            end_b = lengths[b] if tails else min(j + int(4 * random() ** 2), lengths[b])
            size_a = _append(new_a, _append(new_a, 0, routes[a], 0, i), routes[b], j, end_b)
            size_a = _append(new_a, size_a, routes[a], end_a, lengths[a])
            size_b = _append(new_b, _append(new_b, 0, routes[b], 0, j), routes[a], i, end_a)
            size_b = _append(new_b, size_b, routes[b], end_b, lengths[b])
            new_b[j] ^= int(random() < 0.5)
            new_b[j + end_a - i] ^= int(random() < 0.2)
        cost_a, cost_b = _cost(day, a, new_a[:size_a], times), _cost(day, b, new_b[:size_b], times)
        rise = cost_a + cost_b - costs[a] - (costs[b] if a != b else 0)
        heat = _HOT_MINUTES * (_COLD_MINUTES / _HOT_MINUTES) ** (step / steps)
        if max(size_a, size_b) > MAX_ROUTE or (rise > 0 and random() > math.exp(-rise / heat)):
            continue
        for courier, new, size, cost in ((b, new_b, size_b, cost_b), (a, new_a, size_a, cost_a)):
            lengths[courier], costs[courier] = _append(routes[courier], 0, new, 0, size), cost
            for entry in new[:size]:
                owner[entry // 2] = courier
        total += rise
        if total < best_total:
            best_total, best = total, (routes.copy(), lengths.copy())
    return best
