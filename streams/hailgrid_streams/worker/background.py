"""A worker's two other conversations: following the cluster's record, and saying how it stands."""

import asyncio
import logging
import time
from contextlib import suppress

import aiokafka

from hailgrid_streams.control import control_partition, end_pause
from hailgrid_streams.producer_fixes import abandon
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader
from hailgrid_streams.wire.formats import Report, encode, read_control
from hailgrid_streams.worker.crew import Crew
from hailgrid_streams.worker.json_logs import log

STATUS_S = 1.0


async def follow_control(crew: Crew) -> None:
    """Pass each new record on. A pause that outlasts its time is ended, which fences whoever began it."""
    control, offset = control_partition(crew.connection), 0
    seen_at = time.monotonic()
    while True:
        try:
            async with open_reader(crew.connection, {control: offset}, wait_ms=1000) as consumer:
                while True:
                    if records := (await consumer.getmany(timeout_ms=500)).get(control):
                        offset, seen_at = records[-1].offset + 1, time.monotonic()
                        crew.on_cluster(read_control(records[-1].value))
                    paused = crew.cluster
                    if paused and paused.paused_s and time.monotonic() > seen_at + paused.paused_s:
                        log(logging.WARNING, "pause_expired", epoch=paused.epoch)
                        await end_pause(crew.connection, paused)
                        seen_at = time.monotonic()
        except BROKER_ERRORS as error:
            log(logging.WARNING, "control_unread", cause=repr(error))
            await asyncio.sleep(1.0)


async def report(crew: Crew) -> None:
    """Send progress as soon as a replay waits for it, and everything once a second, so that a loss heals."""
    topics, loop = crew.connection.topics, asyncio.get_running_loop()
    while True:
        producer = aiokafka.AIOKafkaProducer(
            **crew.connection.client_arguments(), client_id=crew.worker, acks=1, request_timeout_ms=5000
        )
        due_at, shown = 0.0, None
        try:
            with suppress(*BROKER_ERRORS):
                await producer.start()
                while True:
                    crew.changed.clear()
                    hosts = [owner.host for owner in crew.owners.values() if owner.host]
                    everything = loop.time() >= due_at or hosts != shown
                    if progress := [each for host in hosts for each in host.progress(everything=everything)]:
                        await producer.send_and_wait(topics.progress, encode(Report(progress)), partition=0)
                    if everything:
                        due_at, shown = loop.time() + STATUS_S, hosts
                        await producer.send_and_wait(topics.status, encode(crew.status()), partition=0)
                    timer = loop.call_at(due_at, crew.changed.set)
                    await crew.changed.wait()
                    timer.cancel()
        finally:
            await abandon(producer)
        await asyncio.sleep(STATUS_S / 2)
