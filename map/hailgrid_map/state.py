"""All that the map knows of a cluster, and the answers it gives the page."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from hailgrid.grid import Grid, GridSpec
from hailgrid.model import Assigned, DriverEvent, OrderEvent, OrderRecord, Released
from hailgrid.owners.protocol.admission import on_earth
from hailgrid.settings import Settings
from hailgrid.travel.traffic import Traffic, slow_squares
from hailgrid_map import explain
from hailgrid_map.activity import Activity
from hailgrid_map.cars import in_units
from hailgrid_map.scene import Scene
from hailgrid_map.shapes import zone_shapes
from hailgrid_map.stories import Story
from hailgrid_map.words import duration
from hailgrid_streams.board import News
from hailgrid_streams.wire.formats import Cluster, RunStart, Status, Tick, TrafficReport, WorkerStatus

MAX_REPLAYS = 3

_RUN_ABSENT_S = 8.0

Json = dict[str, Any]


class MapState:
    """The live map's picture of a cluster: the latest replay or, once that is over and it speaks, the live fleet."""

    def __init__(self, name: str, wall_clock: Callable[[], float] = time.time) -> None:
        self.name = name
        self.cluster: Cluster | None = None
        self.problem: str | None = None
        self.missing: list[str] = []
        """Those of the trips and fleet topics that do not exist. Nothing else tells of a replay."""
        self.skipped: Counter[str] = Counter()
        """Records that the map did not use, by reason."""
        self.activity = Activity()
        self._now = wall_clock
        self._opened_at = wall_clock()
        self._live = Scene(None)
        self._replays: dict[str, Scene] = {}
        self._latest_run: str | None = None
        self._run_heard_at = 0.0
        self._ended_run: str | None = None

    @property
    def scene(self) -> Scene:
        replay = self._replays.get(self._latest_run or "")
        return (
            replay
            if replay and (self._replaying or replay.written_at >= self._live.written_at)
            else self._live
        )

    @property
    def settings(self) -> Settings:
        source = self.scene.start or self.cluster
        return source.settings if source else Settings()

    @property
    def _grid(self) -> GridSpec:
        source = self.scene.start or self.cluster
        return source.grid if source else GridSpec(1)

    @property
    def _traffic(self) -> Traffic | None:
        return None if self.settings.traffic == "fixed" else self.scene.traffic

    @property
    def _replaying(self) -> bool:
        return self._latest_run != self._ended_run and self._now() - self._run_heard_at < _RUN_ABSENT_S

    def note_status(self, status: Status) -> None:
        if isinstance(status, WorkerStatus):
            self.activity.note_status(status, self._now())
        elif isinstance(status, RunStart):
            self._scene_of(status.run).start = status
            self._latest_run, self._run_heard_at = status.run, self._now()
        elif isinstance(status, TrafficReport):
            self._scene_of(status.run).traffic = status.traffic
        else:
            self._ended_run = status.run

    def note_events(self, events: Sequence[OrderEvent | DriverEvent | Tick], written_at: float) -> None:
        for run, of_run in groupby(events, attrgetter("run")):
            self._scene_of(run).note_events(of_run, written_at, self.settings)

    def note_record(self, record: OrderRecord, written_at: float) -> None:
        scene = self._scene_of(record.run)
        scene.note_record(record)
        if written_at >= self._opened_at and not isinstance(record, Released):
            latency_s = scene.latency_s(record, written_at) if isinstance(record, Assigned) else None
            again = isinstance(record, Assigned) and record.attempt > 1
            self.activity.note_outcome(
                served=None if again else isinstance(record, Assigned), latency_s=latency_s
            )

    def note_news(self, news: News, written_at: float) -> None:
        scene = self._scene_of(news.run)
        scene.note_news(news)
        if scene.run is not None:  # The live fleet's repeats are no cause to leave a finished replay.
            scene.written_at = max(scene.written_at, written_at)

    def start_afresh(self) -> None:
        """Forget every car and order, since the topics are new and will be read again."""
        self._live, self._replays, self._opened_at = Scene(None), {}, self._now()

    def frame(self) -> Json:
        """Everything that moves. `ground` and `roads` change when `zones()` and the streets would."""
        now, scene, settings = self._now(), self.scene, self.settings
        clock = scene.clock(now)
        skipped = self.skipped + Counter({"records of cars past the limit": scene.cars.left_out})
        unseen = f"A replay cannot be drawn without {' and '.join(self.missing)}" if self.missing else None
        return {
            "cluster": self.name,
            "problem": self.problem or (unseen if scene.run else None),
            "run": scene.run,
            "mode": "live" if scene.run is None else "replay" if self._replaying else "finished",
            "speedup": scene.speedup,
            "policy": settings.policy,
            "clock": clock,
            "ground": self.ground,
            "roads": str(hash(settings.roads)) if settings.roads else None,
            "cars": scene.cars.rows(clock),
            "orders": scene.stories.rows(clock),
            "flashes": list(scene.flashes),
            "recent": [_headline(story) for story in scene.recent],
            "outcomes": dict(scene.stories.outcomes),
            "workers": self.activity.workers(now),
            "samples": list(self.activity.samples),
            "skipped": dict(skipped),
        }

    @property
    def ground(self) -> str:
        return str(hash((self.scene.run, self._grid, self.scene.territory.version, self._traffic)))

    def zones(self) -> Json:
        """Each zone's rings and the edges between cells, as flat lists of places; and where traffic is slow."""
        shapes = zone_shapes(Grid(self._grid), self.scene.territory.cells)
        slow = slow_squares(self._traffic) if self._traffic else ()
        return {
            "slow": [(*in_units(lat, lon), round(factor, 2)) for lat, lon, factor in slow],
            "mesh": [unit for point in self.scene.territory.mesh() for unit in in_units(*point)],
            "zones": [
                {
                    "zone": shape.zone,
                    "label_at": in_units(*shape.label_at),
                    "rings": [[unit for point in ring for unit in in_units(*point)] for ring in shape.rings],
                }
                for shape in shapes
            ],
        }

    def order(self, story: Story) -> Json:
        """An order's panel."""
        scene, trip = self.scene, story.trip
        ends = [(trip.pickup_lat, trip.pickup_lon), (trip.dropoff_lat, trip.dropoff_lon)] if trip else []
        return {
            "number": story.number,
            "id": story.order_id,
            "status": story.stage,
            "history": explain.history(story),
            "why": explain.why(story, scene.clock(self._now()), self.settings),
            "ends": [in_units(*end) for end in ends if on_earth(*end)],
            "car": scene.cars.numbers.get(trip.driver_id or "") if trip and trip.is_open else None,
        }

    def story_of_car(self, number: int) -> Story | None:
        """The order of a car's next stop."""
        scene = self.scene
        driver_id = next((key for key, each in scene.cars.numbers.items() if each == number), None)
        plan = () if driver_id is None else scene.board.drivers[driver_id].record.plan
        return scene.stories.by_id.get(plan[0].order_id) if plan else None

    def sample(self) -> None:
        """Add a point to the charts. Call it every second."""
        self.activity.sample(self._now())

    def _scene_of(self, run: str | None) -> Scene:
        if run is None:
            return self._live
        if run not in self._replays:
            if len(self._replays) >= MAX_REPLAYS:
                spare = (name for name in self._replays if name != self._latest_run)
                del self._replays[min(spare, key=lambda name: self._replays[name].written_at)]
            self._replays[run] = Scene(run)
        return self._replays[run]


def _headline(story: Story) -> Json:
    record = story.record
    if isinstance(record, Assigned):
        drive_s = record.pickup_at - record.time
        detail = f"{record.driver_id}, " + (
            "at the pickup" if drive_s < 1 else f"{duration(round(drive_s))} away"
        )
    else:
        detail = record.reason.replace("_", " ") if record else ""
    return {"number": story.number, "id": story.order_id, "status": story.outcome, "detail": detail}
