"""Writes a run to its folder as it goes."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

from hailgrid.grid import Grid
from hailgrid.model import (
    Advice,
    Assigned,
    DroppedOff,
    Event,
    Offline,
    Online,
    Order,
    OrderRecord,
    PickedUp,
    Position,
    Trip,
    Waypoint,
)
from hailgrid.policies import Traits, load_policy
from hailgrid.settings import Settings
from hailgrid.travel import Travel, shortest_ways
from hailgrid.travel.traffic import Traffic
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions
from hailgrid_replay.reading.tables import csv_rows
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import files
from hailgrid_replay.recording.moves import MoveCounts
from hailgrid_replay.recording.odometer import Odometer
from hailgrid_replay.recording.outcomes import SETTLED_AFTER_S, Outcomes
from hailgrid_replay.recording.real_odometer import RealOdometer
from hailgrid_replay.recording.real_outcomes import RealOutcomes
from hailgrid_replay.recording.sharing import Sharing
from hailgrid_replay.recording.summary import Summary, Tally
from hailgrid_replay.recording.truth import Fact

_SETTLE_EVERY_S = 600.0


class Recorder:
    """Use it in a `with`: tell it all that is `sent` and `received`, then `finish`.

    With no `out` it writes nothing, and only adds up the summary. On a rough day or in `sumo`, tell it also what
    `happened`: the rows and the summary then come from that. Give `pooling` for a policy that cannot be loaded
    by its name.
    """

    def __init__(
        self,
        out: Path | None,
        workload: Workload,
        settings: Settings,
        travel: Travel,
        grid: Grid | None = None,
        *,
        pooling: bool | None = None,
        sumo: SumoOptions | None = None,
    ) -> None:
        self.events = 0
        self._out, self._workload, self._settings = out, workload, settings
        self._grid = grid or Grid.unbalanced(1)
        pooling = is_pooling(settings.policy) if pooling is None else pooling
        self._outcomes, self._odometer = Outcomes(), Odometer(travel)
        self._real_outcomes, self._real_odometer = RealOutcomes(), RealOdometer(travel)
        self._rough = rough = workload.mishaps is not None or sumo is not None
        self._believed_outcomes = self._real_outcomes if rough else self._outcomes
        self._believed_odometer = self._real_odometer if rough else self._odometer
        self._version = files.SUMO_VERSION if sumo else files.ROUGH_VERSION if rough else files.FORMAT_VERSION
        info = files.RunInfo(
            v=self._version,
            settings=settings,
            grid=self._grid.spec,
            pooling=pooling,
            fleet=workload.fleet,
            roam=workload.roam,
            to_ranks=workload.to_ranks,
            timezone=str(workload.trace.timezone),
            mishaps=workload.mishaps,
            sumo=sumo,
        )
        self._tally = Tally(settings, self._grid, pooling=pooling, lost_wait_s=info.lost_wait_s)
        self._sharing = Sharing()
        self._now = self._settle_at = workload.trace.start
        self._shortest = shortest_ways(travel) if settings.policy == "hitch" else None
        self._moves = (
            MoveCounts(travel) if settings.reassign and settings.policy not in SUMO_DISPATCHERS else None
        )
        self._files = ExitStack()
        self._traffic_log: files.LogWriter | None = None
        if out is None:
            return
        files.check_out(out, workload.inputs)
        out.mkdir(parents=True, exist_ok=True)
        for name in files.RUN_FILES:  # So that a run that is cut short leaves nothing of an earlier one.
            (out / name).unlink(missing_ok=True)
        files.write_json(out / files.RUN, info)
        self._event_log, self._record_log = self._log(out / files.EVENTS), self._log(out / files.RECORDS)
        if rough:
            self._trip_log, self._truth_log = self._log(out / files.TRIPS), self._log(out / files.TRUTH)
        columns = files.ROUGH_COLUMNS if rough else files.OUTCOME_COLUMNS
        self._write_rows = self._files.enter_context(csv_rows(out / files.OUTCOMES, columns))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def sent(self, events: Sequence[Event]) -> None:
        """Events that went to the dispatcher. Positions are counted, not stored."""
        self.events += len(events)
        for event in [event for event in events if type(event) is not Position]:
            if self._out:
                self._event_log.write(event)
            if self._rough:
                if isinstance(event, Order):
                    self._real_outcomes.place(event)
            elif type(event) is PickedUp or type(event) is DroppedOff:
                self._outcomes.note_stop(event)
                self._odometer.note_stop(event)
            elif isinstance(event, Order):
                self._outcomes.place(event)
            elif isinstance(event, Online):
                self._odometer.start_shift(event)
                self._sharing.start_shift(event)
            elif isinstance(event, Offline):
                self._sharing.end_shift(event)

    def happened(self, facts: Iterable[Fact]) -> None:
        """What really happened on a rough day."""
        for fact in facts:
            if self._out:
                self._truth_log.write(fact)
            self._real_outcomes.note_fact(fact)
            self._real_odometer.note_fact(fact)
            if fact.shift:
                self._sharing.start_shift(fact.shift)

    def received(self, message: OrderRecord | Advice | Trip | Traffic) -> None:
        """What came back from the dispatcher. Trips are kept only on a rough day."""
        if isinstance(message, Traffic):
            if self._out:
                self._traffic_log = self._traffic_log or self._log(self._out / files.TRAFFIC)
                self._traffic_log.write(message)
            return
        if isinstance(message, Trip):
            if self._rough:
                self._real_outcomes.note_trip(message)
                if self._out:
                    self._trip_log.write(message)
            return
        if self._out:
            self._record_log.write(message)
        if isinstance(message, Advice):
            self._odometer.note_advice(message)
            return
        outcome = self._believed_outcomes.note_record(message)
        if outcome and isinstance(message, Assigned):
            outcome.share = self._share_of(outcome.order, message)
        self._odometer.note_record(message)
        if self._moves:
            self._moves.note_record(message)
        self._now = max(self._now, message.time)
        if self._now >= self._settle_at:
            self._settle_at = self._now + _SETTLE_EVERY_S
            self._settle(self._now)
            self._odometer.retire(self._now - SETTLED_AFTER_S)
            if self._moves:
                self._moves.forget(self._now - SETTLED_AFTER_S)

    def finish(
        self,
        dispatch_seconds: float,
        counts: Mapping[tuple[str, str], int] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> Summary:
        """Write the rest, the summary and the report.

        `counts` are the partitions', with dead letters under ("dead", cause) and the messages between
        partitions under ("messages", "sent"). `extra` is added to the summary as it is.
        """
        from hailgrid_replay.showing.report import (
            write_report,  # Late, because it reads this package's files.
        )

        self._settle(math.inf)
        self._believed_odometer.finish(self._now)
        self._files.close()
        counts, report, drivers = counts or {}, self._workload.trace.report, self._workload.drivers_report
        summary = {
            "v": self._version,
            "policy": self._settings.policy,
            "partitions": self._grid.zones,
            **self._tally.summary(self._believed_odometer),
            **self._sharing.figures(),
            **self._rough_figures(),
            **(self._moves.figures(self._workload.trace.count) if self._moves else {}),
            "events": self.events,
            "dispatch_seconds": round(dispatch_seconds, 6),
            "proposals": counts.get(("proposals", "made"), 0),
            "refused": _by_reason(counts.items(), "refused"),
            "messages": counts.get(("messages", "sent"), 0),
            "ignored": _by_reason(counts.items(), "ignored"),
            "dead_letters": _by_reason(counts.items(), "dead"),
            "rescued": _by_reason(counts.items(), "rescued"),
            "inferred": _by_reason(counts.items(), "inferred"),
            "overdue_pickups": counts.get(("overdue", "pickup"), 0),
            "disputed_pickups": counts.get(("disputed", "pickup"), 0),
            "traffic": _by_reason(counts.items(), "traffic"),
            "unknown_records": self._believed_outcomes.unknown_records,
            "rows": report.rows,
            "dropped": report.dropped,
            "dropped_drivers": drivers.dropped if drivers else {},
            "notes": [*report.notes, *(drivers.notes if drivers else ())],
            **(extra or {}),
        }
        if self._out:
            files.write_json(self._out / files.SUMMARY, summary)
            write_report(self._out)
        return summary

    def _log(self, path: Path) -> files.LogWriter:
        return self._files.enter_context(closing(files.LogWriter(path)))

    def _rough_figures(self) -> Summary:
        real, mishaps = self._real_outcomes, self._workload.mishaps
        played = {"mishaps": dataclasses.asdict(mishaps), "happened": real.mishaps()} if mishaps else {}
        return {**played, **real.figures()} if self._rough else {}

    def _share_of(self, order: Order, record: Assigned) -> float:
        if self._shortest is None:
            return 0.0
        destination = self._believed_odometer.destination_of(record.driver_id)
        return shared_route(self._shortest, order, record.origin, destination) if destination else 0.0

    def _settle(self, now: float) -> None:
        settled = list(self._believed_outcomes.settled(now))
        for outcome in settled:
            self._tally.add(outcome)
            self._sharing.add(outcome)
        if self._out:
            self._write_rows(outcome.row() for outcome in settled if outcome.status)


def is_pooling(policy: str) -> bool:
    """Whether a policy may put several orders in one car at once."""
    return policy != "hindsight" and Traits.of(load_policy(policy)).pooling


def shared_route(shortest: Travel, order: Order, origin: Waypoint, destination: tuple[float, float]) -> float:
    """An order's ride as a share of its driver's whole way, along the shortest ways."""
    from hailgrid.planning.hitch import route_share  # Late: only one policy needs it.

    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    return route_share(shortest, (origin.lat, origin.lon), pickup, dropoff, destination, order.via)


def _by_reason(counts: Iterable[tuple[tuple[str, str], int]], kind: str) -> dict[str, int]:
    return {reason: count for (group, reason), count in sorted(counts) if group == kind}
