"""All that the map knows of a cluster, and the frames that it gives a page."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, Literal

import msgspec

from hailgrid.cities import city_settings
from hailgrid.grid import Grid, GridSpec
from hailgrid.model import Assigned, DriverEvent, OrderEvent, OrderRecord, Released
from hailgrid.settings import Settings
from hailgrid.travel.traffic import Traffic, slow_squares
from hailgrid_map.activity import Activity
from hailgrid_map.cars import in_units
from hailgrid_map.scene import Scene
from hailgrid_map.shapes import zone_shapes
from hailgrid_map.words import duration
from hailgrid_streams.board import News
from hailgrid_streams.wire.formats import Cluster, RunStart, Status, Tick, TrafficReport, WorkerStatus

MAX_REPLAYS = 3

_RUN_ABSENT_S = 8.0

Json = dict[str, Any]
Show = Literal["live", "replay"] | None


class MapState:
    """The live map's picture of a cluster: the live fleet, and the latest replay."""

    def __init__(self, name: str, wall_clock: Callable[[], float] = time.time) -> None:
        self.name, self.now = name, wall_clock
        self.cluster: Cluster | None = None
        self.lost: str | None = None
        """Why the cluster cannot be read, while it cannot."""
        self.gap: str | None = None
        """Why what is read may be incomplete, if it may."""
        self.loading = False
        """Whether some of what was written before the map started is still to be read."""
        self.missing: list[str] = []
        """Those of the trips and fleet topics that do not exist. Nothing else tells of a replay."""
        self.start_afresh("")

    def start_afresh(self, identity: str) -> None:
        """Forget all that was read. `identity` tells the topics that will now be read from any others."""
        self.identity, self.activity, self._opened_at = identity, Activity(), self.now()
        self.skipped: Counter[str] = Counter()
        """Records that the map did not use, by reason."""
        self._live = Scene(None)
        self._replays: dict[str, Scene] = {}
        self._latest_run: str | None = None
        self._run_heard_at = 0.0
        self._ended_run: str | None = None

    def scene_for(self, show: Show = None) -> Scene:
        """With no choice: a replay while it runs, and after its end only while the live fleet is empty."""
        replay = self._replays.get(self._latest_run or "")
        if replay is None or show == "live":
            return self._live
        return replay if show == "replay" or self._replaying or self._live.is_empty else self._live

    def settings_of(self, scene: Scene) -> Settings:
        source = scene.start or self.cluster
        return source.settings if source else Settings()

    def roads_of(self, scene: Scene) -> tuple[str, ...]:
        """The built networks of its cities, each once."""
        cities = city_settings(self.settings_of(scene)).values
        return tuple(dict.fromkeys(city.roads for city in cities if city.roads))

    def _grid_of(self, scene: Scene) -> GridSpec:
        source = scene.start or self.cluster
        return source.grid if source else GridSpec(1)

    def _traffic_of(self, scene: Scene) -> list[Traffic]:
        regions = range(len(self._grid_of(scene).regions) or 1)
        cities = city_settings(self.settings_of(scene))
        learning = [number for number in regions if cities.of_region(number).traffic != "fixed"]
        return [scene.traffic[number] for number in learning if number in scene.traffic]

    @property
    def _replaying(self) -> bool:
        return self._latest_run != self._ended_run and self.now() - self._run_heard_at < _RUN_ABSENT_S

    def note_status(self, status: Status) -> None:
        if isinstance(status, WorkerStatus):
            self.activity.note_status(status, self.now())
        elif isinstance(status, RunStart):
            self._scene_of(status.run).start = status
            self._latest_run, self._run_heard_at = status.run, self.now()
        elif isinstance(status, TrafficReport):
            self._scene_of(status.run).traffic[status.traffic.region or 0] = status.traffic
        else:
            self._ended_run = status.run

    def note_events(self, events: Sequence[OrderEvent | DriverEvent | Tick], written_at: float) -> None:
        for run, of_run in groupby(events, attrgetter("run")):
            scene = self._scene_of(run)
            scene.note_events(of_run, written_at, self.settings_of(scene))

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
        scene.written_at = max(scene.written_at, written_at)

    def frame(self, show: Show = None) -> Json:
        """Everything that moves.

        `scene` changes when ids come to mean other things, and is None until the cluster has been seen. `ground` and
        `roads` change when `zones()` and the streets would.
        """
        now, scene = self.now(), self.scene_for(show)
        settings, clock, workers = self.settings_of(scene), scene.clock(now), self.activity.workers(now)
        cars, (trouble, problem) = scene.cars.rows(clock), self._trouble(scene, workers)
        left_out = {
            "records of cars past the limit": scene.cars.left_out,
            "cars that have long been silent": len(scene.board.drivers) - len(cars) // 5,
        }
        return {
            "cluster": self.name,
            "trouble": trouble,
            "problem": problem,
            "scene": None if self.loading and not self.identity else f"{self.identity}/{scene.run or ''}",
            "run": scene.run,
            "has_replay": self._latest_run in self._replays,
            "mode": "live" if scene.run is None else "replay" if self._replaying else "finished",
            "speedup": scene.speedup,
            "policy": settings.policy,
            "clock": clock,
            "ground": self.ground(show),
            "roads": _digest(roads) if (roads := self.roads_of(scene)) else None,
            "cars": cars,
            "orders": scene.stories.rows(clock),
            "flashes": list(scene.flashes),
            "recent": [
                _headline(each) for each in sorted(scene.recent.values(), key=attrgetter("time"))[::-1]
            ],
            "outcomes": dict(scene.stories.outcomes),
            "workers": workers,
            "samples": list(self.activity.samples),
            "skipped": dict(self.skipped + Counter(left_out)),
        }

    def _trouble(self, scene: Scene, workers: list[Json]) -> tuple[str | None, str | None]:
        """Why the picture may not be the present one: a word for the badge, and a sentence."""
        if self.lost:
            return "lost", f"Lost the cluster: {self.lost}"
        if self.loading:
            return "loading", "Reading the cluster's topics. Some cars and orders are not shown yet"
        if self.cluster and (scene.run is None or self._replaying):
            owned = {partition for worker in workers for partition in worker["partitions"]}
            if not owned:
                return "no_worker", "No worker has spoken lately, so nothing is being dispatched"
            if not owned.issuperset(range(self.cluster.grid.zones)):
                return "zones_without_worker", self.gap
        if scene.run and self.missing and not self.gap:
            return None, f"A replay cannot be drawn without {' and '.join(self.missing)}"
        return None, self.gap

    def ground(self, show: Show = None) -> str:
        scene = self.scene_for(show)
        models = [traffic.version for traffic in self._traffic_of(scene)]
        # Zones are slow to outline, so a large territory must grow by a fiftieth to count as changed.
        cells = int(50 * math.log1p(len(scene.territory.cells)))
        return _digest((self.identity, scene.run, self._grid_of(scene), cells, models))

    def zones(self, show: Show = None) -> Json:
        """Each zone's rings and the edges between cells, as flat lists of places; and where traffic is slow."""
        scene = self.scene_for(show)
        shapes = zone_shapes(Grid(self._grid_of(scene)), scene.territory.cells)
        slow = [square for traffic in self._traffic_of(scene) for square in slow_squares(traffic)]
        return {
            "slow": [(*in_units(lat, lon), round(factor, 2)) for lat, lon, factor in slow],
            "mesh": [unit for point in scene.territory.mesh() for unit in in_units(*point)],
            "zones": [
                {
                    "zone": shape.zone,
                    "label_at": in_units(*shape.label_at),
                    "rings": [[unit for point in ring for unit in in_units(*point)] for ring in shape.rings],
                }
                for shape in shapes
            ],
        }

    def sample(self) -> None:
        """Add a point to the charts. Call it every second."""
        self.activity.sample(self.now())

    def _scene_of(self, run: str | None) -> Scene:
        if run is None:
            return self._live
        if run not in self._replays:
            if len(self._replays) >= MAX_REPLAYS:
                spare = (name for name in self._replays if name != self._latest_run)
                del self._replays[min(spare, key=lambda name: self._replays[name].written_at)]
            self._replays[run] = Scene(run)
        return self._replays[run]


def _digest(value: object) -> str:
    return format(zlib.crc32(msgspec.msgpack.encode(value)), "x")


def _headline(record: OrderRecord) -> Json:
    if isinstance(record, Assigned):
        drive_s = record.pickup_at - record.time
        detail = f"{record.driver_id}, " + (
            "at the pickup" if drive_s < 1 else f"{duration(round(drive_s))} away"
        )
    else:
        detail = record.reason.replace("_", " ")
    status = "waiting" if isinstance(record, Released) else record.__struct_config__.tag
    return {"id": record.order_id, "time": record.time, "status": status, "detail": detail}
