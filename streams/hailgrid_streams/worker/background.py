"""A worker's two other conversations: following the cluster's record, and saying how it stands."""

import asyncio
import logging
import time
from contextlib import suppress

import aiokafka

from hailgrid_streams.client_fixes import abandon
from hailgrid_streams.control import control_partition, end_pause
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader
from hailgrid_streams.wire.formats import Report, encode, read_control
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.member import Member

STATUS_S = 1.0


async def follow_control(member: Member) -> None:
    """Pass each new record on. A pause that outlasts its time is ended, which fences whoever began it."""
    control, offset = control_partition(member.connection), 0
    seen_at = time.monotonic()
    while True:
        try:
            async with open_reader(member.connection, {control: offset}, wait_ms=1000) as consumer:
                while True:
                    if records := (await consumer.getmany(timeout_ms=500)).get(control):
                        offset, seen_at = records[-1].offset + 1, time.monotonic()
                        member.on_cluster(read_control(records[-1].value))
                    paused = member.cluster
                    if paused and paused.paused_s and time.monotonic() > seen_at + paused.paused_s:
                        log(logging.WARNING, "pause_expired", epoch=paused.epoch)
                        await end_pause(member.connection, paused)
                        seen_at = time.monotonic()
        except BROKER_ERRORS as error:
            log(logging.WARNING, "control_unread", cause=repr(error))
            await asyncio.sleep(1.0)


async def report(member: Member) -> None:
    """Send progress as soon as a replay waits for it, and everything once a second, so that a loss heals."""
    topics, loop = member.connection.topics, asyncio.get_running_loop()
    while True:
        producer = aiokafka.AIOKafkaProducer(
            **member.connection.client_arguments(), client_id=member.worker, acks=1, request_timeout_ms=5000
        )
        due_at, shown = 0.0, None
        try:
            with suppress(*BROKER_ERRORS):
                await producer.start()
                while True:
                    member.changed.clear()
                    hosts = member.hosts
                    everything = loop.time() >= due_at or hosts != shown
                    if progress := [each for host in hosts for each in host.progress(everything=everything)]:
                        await producer.send_and_wait(topics.progress, encode(Report(progress)), partition=0)
                    if everything:
                        due_at, shown = loop.time() + STATUS_S, hosts
                        await producer.send_and_wait(topics.status, encode(member.status()), partition=0)
                    timer = loop.call_at(due_at, member.changed.set)
                    await member.changed.wait()
                    timer.cancel()
        finally:
            await abandon(producer)
        await asyncio.sleep(STATUS_S / 2)
