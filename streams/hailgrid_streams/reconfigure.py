"""Changing the dispatch settings under a running fleet.

The workers first load the new settings beside the old ones. Only when all of them can run them are they paused,
fenced and restored, so no two workers ever decide by different settings.
"""

import asyncio
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from dataclasses import replace as replace_fields
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from msgspec.structs import replace

from hailgrid.cities_file import open_cities
from hailgrid.errors import HailgridError, InputError
from hailgrid.grid.choice import fits
from hailgrid.packing import with_labels
from hailgrid.policies import check_policy
from hailgrid.settings import Settings
from hailgrid.shared_files import digest_label, with_digests
from hailgrid.travel import open_travel
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.claims import fence
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import Lease, pausing, require_cluster, take_lease
from hailgrid_streams.repartition import PAUSE_LIMIT_S as REGRID_LIMIT_S
from hailgrid_streams.repartition import NewSettings, carry_over, check_zones_fit
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.transactions import naming_broker, open_reader
from hailgrid_streams.wire.formats import Cluster, Proposed, WorkerStatus, read_status
from hailgrid_streams.worker.warm_up import warm_up

PAUSE_LIMIT_S = 5.0
"""If the change is cut short, the workers resume on the old settings after this long."""
LOAD_LIMIT_S = 600.0
"""For the workers to load roads and compile a policy."""

_SILENT_S = 5.0
_NOTICE_S = 30.0
_LAST_COMMIT_S = 1.0


@dataclass(frozen=True)
class Reconfigured:
    """The settings before, the record after, and when by `time.monotonic` the workers were paused, if they were."""

    before: Settings
    cluster: Cluster
    paused_at: float | None = None


def overridden(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """Settings with the fields that a user gave. Another policy, or `options` of None, drops the old options."""
    same_policy = (
        replace_fields(settings, policy=given.get("policy", settings.policy)).policy == settings.policy
    )
    options = given.get("options", {})
    options = {} if options is None else {**(settings.options if same_policy else {}), **options}
    result = replace_fields(settings, **{**given, "options": options})
    check_policy(result)
    return result


def by_name(settings: Settings | Mapping[str, Any]) -> dict[str, Any]:
    """Some settings as one flat mapping, in which the policy's options are `options.NAME` and a packed file a label."""
    values = with_labels(asdict(settings) if isinstance(settings, Settings) else settings)
    options = values.pop("options", {})
    values.pop("digests", None)
    return values | {f"options.{name}": value for name, value in options.items()}


def as_shown(settings: Settings) -> dict[str, Any]:
    """All that `by_name` gives, each city's own settings, and a label of each file's digest, such as `roads.digest`."""
    digests = {f"{name}.digest": settings.digests.get(path) for name, path in settings.files.items()}
    cities: dict[str, Any] = {}
    for city in open_cities(settings.cities):
        own = {"point": f"{city.lat:g},{city.lon:g}", **with_labels(city.own)}
        cities |= {f"cities.{city.name}.{name}": value for name, value in own.items()}
    return by_name(settings) | cities | {name: digest_label(digest) for name, digest in digests.items()}


def without_superseded(cluster: Cluster, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The given settings less those whose values `change_settings` has replaced, and the names of those."""
    recorded = by_name(cluster.settings)
    stale = [
        name
        for name, value in by_name(given).items()
        if value != recorded.get(name) and value in cluster.superseded.get(name, ())
    ]
    options = {} if "policy" in stale else given.get("options", {})
    wanted = {name: value for name, value in given.items() if name not in stale}
    return wanted | {
        "options": {n: value for n, value in options.items() if f"options.{n}" not in stale}
    }, stale


def change_settings(connection: Connection, given: Mapping[str, Any]) -> Reconfigured:
    """Change these fields of `Settings`, as `overridden` does, whether workers are running or not.

    A file that is given is taken as it is now on this machine, even if its path is the recorded one. Raises
    `InputError`, and changes nothing, if the settings are invalid or any worker cannot run them. Cities that
    are not the grid's regions bring a repartition with them, to as many zones as before.
    """
    cluster = require_cluster(connection)
    wanted, zones = overridden(cluster.settings, given), cluster.grid.zones
    check_zones_fit(wanted, zones)
    travel = None if fits(cluster.grid, wanted) else warm_up(cluster.settings)
    with topic_admin(connection) as admin:
        members, partitions = admin.workers(), admin.sizes()[connection.topics.changelog]

    async def switch() -> Reconfigured:
        status = TopicPartition(connection.topics.status, 0)
        async with (
            take_lease(connection) as lease,
            open_reader(connection, {status: None}, wait_ms=100) as reader,
        ):
            old = lease.editable(cluster)
            settings = overridden(old.settings, given)
            of_cities = [path for city in open_cities(settings.cities) for path in city.files.values()]
            settings = with_digests(settings, [*given.values(), *(of_cities if "cities" in given else ())])
            if not fits(old.grid, settings) and (travel is None or old.epoch != cluster.epoch):
                raise HailgridError("the cluster has just changed; try again")
            change = (
                NewSettings(settings, open_travel(settings), _superseded(old, settings)) if travel else None
            )
            workers = _Workers(reader)
            if settings == old.settings:
                if old != lease.cluster:
                    await lease.commit(old)
                return Reconfigured(settings, old)
            # 1. Have every worker load the new settings, while it goes on with the old ones.
            if members:
                await _prepare(lease, old, Proposed(uuid.uuid4().hex, settings), workers, members)
            # 2. Pause. The workers commit what they hold; any that is too slow to is fenced.
            paused_at = time.monotonic()
            async with pausing(connection, lease, old, REGRID_LIMIT_S if change else PAUSE_LIMIT_S):
                await workers.listen(lambda heard: not any(each.partitions for each in heard), _LAST_COMMIT_S)
                # 3. Commit the new epoch. Each worker restores its partitions under it.
                if travel:
                    new, *_ = await carry_over(
                        connection, lease, old, partitions, zones, None, travel, change=change
                    )
                else:
                    new = replace(
                        old, epoch=old.epoch + 1, settings=settings, superseded=_superseded(old, settings)
                    )
                    await lease.commit(new, await fence(connection, range(partitions)))
            return Reconfigured(old.settings, new, paused_at if members else None)

    with naming_broker(connection):
        return run_blocking(switch())


class _Workers:
    """The latest status of each worker that is speaking."""

    def __init__(self, reader: AIOKafkaConsumer) -> None:
        self._reader, self._heard = reader, dict[str, tuple[float, WorkerStatus]]()

    async def listen(self, enough: Callable[[list[WorkerStatus]], bool], limit_s: float) -> bool:
        """Whether they became `enough` within `limit_s`."""
        deadline = time.monotonic() + limit_s
        while not enough(
            [status for at, status in self._heard.values() if time.monotonic() < at + _SILENT_S]
        ):
            if time.monotonic() > deadline:
                return False
            for records in (await self._reader.getmany(timeout_ms=50)).values():
                for record in records:
                    if isinstance(status := read_status(record.value), WorkerStatus):
                        self._heard[status.worker] = time.monotonic(), status
        return True


async def _prepare(lease: Lease, old: Cluster, proposed: Proposed, workers: _Workers, members: int) -> None:
    began, wanted = time.monotonic(), as_shown(proposed.settings)

    def all_loaded(heard: list[WorkerStatus]) -> bool:
        loaded, waited_s = 0, time.monotonic() - began
        for status in heard:
            answer, problem = status.prepared, None
            if answer is None or answer.proposal != proposed.id:
                problem = (
                    "it does not answer, and may be of an older release" if waited_s > _NOTICE_S else None
                )
            elif answer.settings is None:
                problem = answer.error
            elif unknown := [
                name for name, value in as_shown(answer.settings).items() if wanted.get(name) != value
            ]:
                problem = f"its release does not know {', '.join(unknown)}"
            else:
                loaded += 1
            if problem:
                raise InputError(
                    f"nothing was changed, since worker {status.worker} cannot run that: {problem}"
                )
        # A killed worker stays a member until its session ends, but no longer speaks.
        return loaded == len(heard) and (loaded >= members or waited_s > _SILENT_S)

    await lease.commit(replace(old, proposed=proposed))
    try:
        if not await workers.listen(all_loaded, LOAD_LIMIT_S):
            raise HailgridError(
                f"nothing was changed: the workers have not loaded that in {LOAD_LIMIT_S:g} s"
            )
    except (HailgridError, asyncio.CancelledError):
        await lease.commit(old)
        raise


def _superseded(old: Cluster, settings: Settings) -> dict[str, list[Any]]:
    after, superseded = by_name(settings), dict(old.superseded)
    for name, value in by_name(old.settings).items():
        if value != after.get(name) and value not in superseded.get(name, ()):
            superseded[name] = [*superseded.get(name, ()), value]
    return superseded
