"""How far the topics have been recorded, and of which cluster."""

from collections.abc import Mapping

import sqlalchemy as sa

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_service.records.database import Sql
from hailgrid_service.records.facts import read_fact, write_fact
from hailgrid_service.records.orders import as_json
from hailgrid_service.records.recording import end_everything
from hailgrid_service.records.tables import offsets, settings

Offsets = Mapping[tuple[str, int], int]
"""The next offset to record, by a topic's id and a partition. A topic that is made again has a new id."""

_ALL = sa.select(offsets)
_MOVE = offsets.update().where(
    offsets.c.topic_id == sa.bindparam("topic"), offsets.c.partition == sa.bindparam("index")
)


def read_offsets(sql: Sql) -> Offsets:
    """Those of every partition that has had a record."""
    return {(topic_id, partition): offset for topic_id, partition, offset in sql.execute(_ALL)}


def move_offsets(sql: Sql, old: Offsets, new: Offsets) -> None:
    """Store those that are `new`, given all that are stored."""
    for (topic_id, partition), offset in new.items():
        if (topic_id, partition) in old:
            sql.execute(_MOVE, {"topic": topic_id, "index": partition, "next_offset": offset})
        else:
            sql.execute(
                offsets.insert(), {"topic_id": topic_id, "partition": partition, "next_offset": offset}
            )


def check_prefix(sql: Sql, prefix: str) -> None:
    """Refuse to mix two fleets' records."""
    if (known := read_fact(sql, "prefix")) is None:
        write_fact(sql, "prefix", prefix)
    elif known != prefix:
        raise InputError(
            f"the database has the records of --prefix {known}; give {prefix} a database of its own"
        )


def note_cluster(sql: Sql, cluster_id: str, current: Settings, now: float) -> None:
    """Store the cluster's settings if they are new. If the cluster itself is new, end what the last left open."""
    # All are remembered, since a copy may speak of the last one for a moment after another has seen the next.
    if cluster_id not in (known := (read_fact(sql, "cluster_id") or "").split()):
        write_fact(sql, "cluster_id", " ".join([*known, cluster_id]))
        if known:
            end_everything(sql, now)
    last = sql.execute(sa.select(settings).order_by(settings.c.since.desc()).limit(1)).first()
    if last is None or (last.body != as_json(current) and last.since < now):
        sql.execute(settings.insert(), {"since": now, "body": as_json(current)})
