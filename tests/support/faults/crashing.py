"""`hailgrid`, but it kills itself with SIGKILL at a chosen step of a transaction that holds work.

The step is named in the file `$CRASH_DIRECTORY/<pid>`, which can be written at any time. `freeze` stops the
process instead, with its transaction open. Its clock can be set too; see `fake_clock`.

Run with a policy's name, it loads that policy and then forks a command for each line of its standard input.
"""

import asyncio
import json
import os
import signal
import sys
from contextvars import ContextVar
from pathlib import Path

from aiokafka import AIOKafkaProducer

import hailgrid_streams.admin
import hailgrid_streams.worker.main  # noqa: F401
from hailgrid.settings import Settings
from hailgrid_ops.cli import main
from hailgrid_streams.transactions import Writer
from hailgrid_streams.worker.warm_up import warm_up
from tests.support import fake_clock, namespaces

_step = ContextVar("step", default=None)


def _armed_step():
    orders = Path(os.environ["CRASH_DIRECTORY"], str(os.getpid()))
    return orders.read_text() if orders.exists() else None


def _die_at(step):
    if _step.get() == step:
        os.kill(os.getpid(), signal.SIGKILL)


def _install():
    commit, send_batch, end = Writer.commit, AIOKafkaProducer.send_batch, AIOKafkaProducer.commit_transaction

    async def crashing_commit(writer, writes):
        holds_work = any(topic.endswith(".assignments") for topic, _ in writes) or (
            any(topic.endswith(".control") for topic, _ in writes) and len(writes) > 1
        )
        _step.set(_armed_step() if holds_work else None)
        _die_at("before_begin")
        ends = await commit(writer, writes)
        _die_at("committed")
        return ends

    async def crashing_send(producer, batch, topic, *, partition):
        sent = await send_batch(producer, batch, topic, partition=partition)
        if _step.get() == "partly_sent":
            await sent
            _die_at("partly_sent")
        return sent

    async def crashing_end(producer):
        _die_at("all_sent")
        if _step.get() == "freeze":
            Path(os.environ["CRASH_DIRECTORY"], str(os.getpid())).unlink()
            os.kill(os.getpid(), signal.SIGSTOP)
        if _step.get() == "committing":
            ending = asyncio.ensure_future(end(producer))
            for _ in range(12):  # Enough turns of the loop to send the request, and seldom to be answered.
                await asyncio.sleep(0)
            _die_at("committing")
            await ending
        await end(producer)

    Writer.commit = crashing_commit
    AIOKafkaProducer.send_batch, AIOKafkaProducer.commit_transaction = crashing_send, crashing_end


def _become(arguments, log, crash_at, namespace):
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if namespace:
        namespaces.enter(namespace)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(output, stream)
    if crash_at:
        Path(os.environ["CRASH_DIRECTORY"], str(os.getpid())).write_text(crash_at)
    sys.argv[1:] = arguments
    main()


if __name__ == "__main__":
    _install()
    fake_clock.install(Path(os.environ["CRASH_DIRECTORY"]))
    warm_up(Settings(policy=sys.argv[1]))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # No child lingers as a zombie.
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
        else:
            _become(*json.loads(line))
    os.killpg(
        os.getpid(), signal.SIGKILL
    )  # The suite has ended or died. This group is only its own children.
