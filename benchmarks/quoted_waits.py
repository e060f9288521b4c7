"""How far the service's quoted waits are from the real ones.

Each order of a live day is quoted just before it is placed, by a quoter that hears what the service would. The real
wait lasts until the driver reports the pickup. Every quote counts, from the cold start on, if its rider was picked up.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import run_script
from benchmarks.live_days import FIRMS, WORLDS, live_day
from hailgrid.dispatcher import Step
from hailgrid.grid import Grid
from hailgrid.model import Event, Order, Position
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_service.quotes.quoter import Quoter
from hailgrid_streams.board import Board
from hailgrid_streams.board.board import Tombstone

_HEARD_AFTER_S = 0.25
"""A trip is heard of so much later. By then the board has the assignment that was made in the same step."""


class QuotedDay:
    """Watches a day, and keeps each order's quoted wait and its real one."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._board = settings, Board()
        self._quoter = Quoter(settings, Grid.unbalanced(1), open_travel(settings))
        self._now = 0.0
        self.quoted_s: dict[str, float | None] = {}
        self.real_s: dict[str, float] = {}

    def __call__(self, events: Sequence[Event], step: Step) -> None:
        board, quoter = self._board, self._quoter
        orders = [event for event in events if type(event) is Order]
        for order in orders:
            self.quoted_s[order.order_id] = quoter.wait_s(order, board, order.time)
        positions = [event for event in events if type(event) is Position]
        told = [each.time for some in (orders, step.trips, step.drivers) for each in some]
        if told or positions:  # Most phones' clocks are right.
            self._now = max(self._now, *told or [float(np.median([each.time for each in positions]))])
        for position in positions:
            board.note_position(position, self._now, self._settings)
        for traffic in step.traffic:
            quoter.note_traffic(traffic)
        for record in step.drivers:
            board.note(record)
        for driver_id in step.forgotten:
            board.note(Tombstone(driver_id))
        for trip in step.trips:
            quoter.note_trip(trip, board, trip.time + _HEARD_AFTER_S)
            if trip.state in ("on_board", "completed") and trip.pickup_at and trip.ordered_at:
                self.real_s[trip.order_id] = (trip.arrived_at or trip.pickup_at) - trip.ordered_at
            else:
                self.real_s.pop(trip.order_id, None)

    def cells(self) -> list[str]:
        """The mean real wait, the bias, two errors, and the share of those picked up who were told of no car."""
        pairs = [
            (quoted_s, real_s)
            for key, real_s in self.real_s.items()
            if (quoted_s := self.quoted_s[key]) is not None
        ]
        quoted, real = np.array(pairs).T
        median_s, high_s = np.quantile(np.abs(quoted - real), (0.5, 0.9))
        bias, unquoted = quoted.mean() / real.mean() - 1, 1 - len(pairs) / len(self.real_s)
        return [
            f"{real.mean():.0f} s",
            f"{bias:+.1%}",
            f"{median_s:.0f} s",
            f"{high_s:.0f} s",
            f"{unquoted:.1%}",
        ]


def main(
    worlds: tuple[str, ...] = WORLDS,
    firms: tuple[str, ...] = tuple(FIRMS),
    seeds: tuple[int, ...] = (0, 1, 2),
    policy: str = "lookahead",
) -> None:
    """Bias is the mean quote over the mean wait, less one."""
    print(
        "| World | Firm | Seed | Real wait | Bias | Median error | 90% within | No car quoted |\n"
        + "|---" * 8
        + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for world, firm, seed in ((w, f, s) for w in worlds for f in firms for s in seeds):
            if day := live_day(world, firm, seed, Path(scratch), policy):
                day.play(quoted := QuotedDay(day.settings))
                print(f"| {world} | {firm} | {seed} | {' | '.join(quoted.cells())} |", flush=True)


if __name__ == "__main__":
    run_script(main)
