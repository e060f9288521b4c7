"""A worker's background loops: one follows the control topic, and one reports status and progress."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition

from hailgrid.errors import HailgridError
from hailgrid_streams.client_fixes import abandon, new_producer
from hailgrid_streams.clock import AGREE_S
from hailgrid_streams.control import control_partition, end_pause
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader
from hailgrid_streams.wire.formats import (
    ProgressReport,
    Record,
    WorkerStatus,
    encode,
    read_control,
    read_status,
)
from hailgrid_streams.worker.member import GroupMember

STATUS_S = 1.0

_SET_CLOCK_S = 10.0
_LOG_APPEND_TIME = 1


async def follow_control(member: GroupMember) -> None:
    """Pass each new record on. A pause that outlasts its time is ended, which fences whoever began it."""
    control, offset = control_partition(member.connection), 0
    seen_at, polled = member.clock.steady(), None
    while True:
        try:
            async with open_reader(member.connection, {control: offset}, wait_ms=500) as consumer:
                while True:
                    if records := (await consumer.getmany(timeout_ms=500)).get(control):
                        for record in records if member.cluster else records[-1:]:
                            await member.on_cluster(read_control(record.value))
                        offset, seen_at = records[-1].offset + 1, member.clock.steady()
                    if (stamp := consumer.last_poll_timestamp(control)) and stamp != polled:
                        member.heard_at, polled = member.clock.steady(), stamp
                    paused = member.cluster
                    if paused and paused.paused_s and member.clock.steady() > seen_at + paused.paused_s:
                        log(logging.WARNING, "pause_expired", epoch=paused.epoch)
                        await end_pause(member.connection, paused)
                        seen_at = member.clock.steady()
        except BROKER_ERRORS as error:
            log(logging.WARNING, "control_unread", cause=repr(error))
            await asyncio.sleep(1.0)


async def report(member: GroupMember) -> None:
    """Send progress as soon as a replay waits for it, and everything once a second, so that a loss heals."""
    topics, steady, loop = member.connection.topics, member.clock.steady, asyncio.get_running_loop()
    while True:
        producer = new_producer(member.connection, client_id=member.worker, acks=1, request_timeout_ms=5000)
        send, due_at, shown = partial(_send, member, producer), 0.0, None
        try:
            with suppress(*BROKER_ERRORS):
                await producer.start()
                while True:
                    member.changed.clear()
                    processor = member.processor
                    everything = steady() >= due_at or processor is not shown
                    if processor and (progress := processor.replays.progress(processor.tasks, everything)):
                        await send(topics.progress, ProgressReport(progress))
                    for task in member.tasks() if everything else ():
                        for traffic in task.traffic_reports():
                            await send(topics.status, traffic)
                    if everything:
                        due_at, shown = steady() + STATUS_S, processor
                        await _send_status(member, producer)
                    timer = loop.call_later(due_at - steady(), member.changed.set)
                    await member.changed.wait()
                    timer.cancel()
        finally:
            await abandon(producer)
        await asyncio.sleep(STATUS_S / 2)


async def set_clock(member: GroupMember) -> None:
    """Compare the clock with the broker's before anything is timed. If they differ, side with the workers that run."""
    clock, producer = member.clock, new_producer(member.connection, client_id=member.worker, acks=1)
    try:
        with suppress(*BROKER_ERRORS):  # Then the first status that gets through sets it.
            async with asyncio.timeout(_SET_CLOCK_S):
                await producer.start()
                for _ in range(2):  # The first answer is slow, since a connection is made for it.
                    await _send_status(member, producer)
                if abs(clock.skew_s or 0.0) > AGREE_S and (peer_time := await _peer_time(member)):
                    clock.follow(peer_time)
    finally:
        await abandon(producer)


async def _peer_time(member: GroupMember) -> float | None:
    """The time by another worker that runs, if one speaks."""
    status, deadline = (
        TopicPartition(member.connection.topics.status, 0),
        member.clock.steady() + 1.5 * STATUS_S,
    )
    async with open_reader(member.connection, {status: None}, wait_ms=100) as consumer:
        while member.clock.steady() < deadline:
            for record in (await consumer.getmany(timeout_ms=50)).get(status, ()):
                with suppress(HailgridError):
                    if isinstance(peer := read_status(record.value), WorkerStatus) and peer.ready:
                        return peer.time
    return None


async def _send(member: GroupMember, producer: AIOKafkaProducer, topic: str, record: Record) -> Any:
    now_ms = int(member.clock.now() * 1000)
    return await producer.send_and_wait(topic, encode(record), partition=0, timestamp_ms=now_ms)


async def _send_status(member: GroupMember, producer: AIOKafkaProducer) -> None:
    """The broker stamps each record of the status topic, so its answer tells the time."""
    clock, status = member.clock, member.status()
    jumps, was_skewed, asked_at = clock.jumps, abs(clock.skew_s or 0.0) > AGREE_S, member.clock.steady()
    sent = await _send(member, producer, member.connection.topics.status, status)
    clock.compare(sent.timestamp / 1000 if sent.timestamp_type == _LOG_APPEND_TIME else None, asked_at)
    if was_skewed != (abs(clock.skew_s or 0.0) > AGREE_S):
        event = "clocks_agree" if was_skewed else "clock_skew"
        log(logging.INFO if was_skewed else logging.WARNING, event, skew_s=round(clock.skew_s or 0.0, 3))
    if clock.jumps != jumps:
        member.on_clock_jump()
