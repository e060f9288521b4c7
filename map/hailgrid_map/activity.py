"""The workers, and the figures behind the running charts. Times here are the wall clock's."""

from collections import deque
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from hailgrid_streams.wire.formats import WorkerStatus

ABSENT_S = 3.0
"""A worker speaks every second; after this long without, its zones have no owner."""
SAMPLES = 120

_FORGET_S = 15.0
_LATENCY_SAMPLES = 5
_SERVED_SAMPLES = 30
_MAX_LATENCIES = 2000


class Sample(NamedTuple):
    """One second's point on each chart; None where there was nothing to measure."""

    events_per_s: float | None
    p50_ms: float | None
    p99_ms: float | None
    lag: int | None
    served_share: float | None


@dataclass(slots=True)
class _Worker:
    status: WorkerStatus
    heard_at: float
    colour: int
    events_per_s: float = 0.0


class Activity:
    """Which workers are running, and the last two minutes of their throughput, latency and lag."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=SAMPLES)
        self._workers: dict[str, _Worker] = {}
        self._earlier: dict[str, WorkerStatus] = {}
        self._latencies_ms: deque[list[float]] = deque([[]], maxlen=_LATENCY_SAMPLES)
        self._decided: deque[list[int]] = deque([[0, 0]], maxlen=_SERVED_SAMPLES)

    def note_status(self, status: WorkerStatus, now: float) -> None:
        worker = self._workers.get(status.worker)
        if worker is None:
            taken = {other.colour for other in self._workers.values()}
            colour = next(colour for colour in count() if colour not in taken)
            worker = self._workers[status.worker] = _Worker(status, now, colour)
        worker.status, worker.heard_at = status, now
        earlier = self._earlier.setdefault(status.worker, status)
        if abs(span_s := status.time - earlier.time) >= 1.9:
            worker.events_per_s = max((status.events - earlier.events) / span_s, 0.0)
            self._earlier[status.worker] = status

    def note_outcome(self, *, served: bool | None, latency_s: float | None = None) -> None:
        """`served` is None for an order that has been counted, and only changes its driver."""
        if served is not None:
            self._decided[-1][served] += 1
        if latency_s is not None and len(self._latencies_ms[-1]) < _MAX_LATENCIES:
            self._latencies_ms[-1].append(max(latency_s, 0.0) * 1000)

    def sample(self, now: float) -> None:
        """Add a point to the charts. Call it every second."""
        for name in [name for name, worker in self._workers.items() if now - worker.heard_at > _FORGET_S]:
            del self._workers[name], self._earlier[name]
        present = [worker for worker in self._workers.values() if now - worker.heard_at <= ABSENT_S]
        latencies_ms = [latency for second in self._latencies_ms for latency in second]
        p50_ms, p99_ms = (
            np.percentile(latencies_ms, (50, 99)).round(1).tolist() if latencies_ms else (None, None)
        )
        lost, served = map(sum, zip(*self._decided, strict=True))
        self.samples.append(
            Sample(
                round(sum(worker.events_per_s for worker in present), 1) if present else None,
                p50_ms,
                p99_ms,
                sum(sum(worker.status.lag) for worker in present) if present else None,
                round(served / (served + lost), 4) if served + lost else None,
            )
        )
        self._latencies_ms.append([])
        self._decided.append([0, 0])

    def workers(self, now: float) -> list[dict[str, Any]]:
        """Each worker and its partitions. Of two that claim one, the one heard later has it."""
        claimed: set[int] = set()
        rows = {}
        for name, worker in sorted(self._workers.items(), key=lambda item: -item[1].heard_at):
            present = now - worker.heard_at <= ABSENT_S
            partitions = sorted(set(worker.status.partitions) - claimed) if present else []
            claimed.update(partitions)
            rows[worker.colour] = {
                "name": name,
                "pid": worker.status.pid,
                "colour": worker.colour,
                "state": "gone" if not present else "ready" if worker.status.ready else "joining",
                "partitions": partitions,
                "events_per_s": round(worker.events_per_s),
            }
        return [rows[colour] for colour in sorted(rows)]
