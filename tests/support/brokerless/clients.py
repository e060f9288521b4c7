"""As much of aiokafka's producer and consumer as `hailgrid_streams.transactions` uses, over the `Kafka` in memory."""

import asyncio
from contextlib import suppress
from types import SimpleNamespace
from unittest import mock

from aiokafka.errors import InvalidTxnState, KafkaError, RequestTimedOutError
from aiokafka.protocol.transaction import EndTxnRequest

from hailgrid_streams.wire.changelog import CHECKPOINT_KEY

STEPS = {
    "begin": "Before step 1 of a commit",
    "send": "In step 2, with some batches sent",
    "await": "After step 3, with all of them written",
    "commit": "In step 4, with the request on its way. It arrives up to 3 s late",
    "answer": "After step 4 has held, before the writer hears so",
    "fence": "In a takeover, as a writer takes a name",
    "read": "In a takeover, as a read begins",
}
"""Where a mishap can strike."""

_BATCH_RECORDS = 8


def connected(kafka, at_step=lambda step: None):
    """A `with` block in which every reader and `Writer` talks to `kafka`.

    `at_step` is called at each of `STEPS`, but only in transactions that hold facts or outputs. It may kill or
    freeze the running process. If it returns "fail" the step fails, and with "retry" a commit is sent twice.
    """

    async def close(client):
        pass

    return mock.patch.multiple(
        "hailgrid_streams.transactions",
        new_producer=lambda _, transactional_id, **settings: Producer(kafka, transactional_id, at_step),
        new_consumer=lambda _, isolation_level, **settings: Consumer(kafka, isolation_level, at_step),
        high_water_marks=lambda consumer, partitions: consumer.ends(partitions, committed=False),
        abandon=close,
        close_reader=close,
    )


def ask(kafka, act, *, not_before=0.0, wait_for=None):
    """The future answer to a request, which `act` works out at the broker. Once sent, it arrives whatever happens.

    With `wait_for`, the broker first waits as `Kafka.when_readable` does with those arguments.
    """
    process, broker = asyncio.get_running_loop(), kafka.process
    if process.is_dead:
        raise asyncio.CancelledError
    answer = process.create_future()

    def serve():
        try:
            settle, outcome = answer.set_result, act()
        except KafkaError as error:
            settle, outcome = answer.set_exception, error
        broker.call_later(kafka.delay_s(), lambda: answer.done() or settle(outcome))

    arrive = (lambda: kafka.when_readable(*wait_for, serve)) if wait_for else serve
    broker.call_at(max(broker.time() + kafka.delay_s(), not_before), arrive)
    return answer


def _time_out():
    raise RequestTimedOutError()


class Batch(list):
    record_count = list.__len__

    def append(self, *, timestamp, key, value):
        if len(self) < _BATCH_RECORDS:
            super().append((key, value))
            return self
        return None


class Producer:
    def __init__(self, kafka, name, at_step):
        self.client = SimpleNamespace(send=self._end_transaction)
        self._kafka, self._name, self._at_step, self._epoch = kafka, name, at_step, None
        self._batches, self._sends, self._holds_work = [], {}, False
        self._is_request_astray = self._has_ended_early = False

    async def start(self):
        if self._at_step("fence") == "fail":
            _time_out()
        self._epoch = await ask(self._kafka, lambda: self._kafka.take_name(self._name))
        await ask(self._kafka, lambda: None, not_before=self._kafka.names[self._name].marked_at)

    def create_batch(self):
        self._batches.append(Batch())
        return self._batches[-1]

    async def begin_transaction(self):
        self._holds_work = any(key not in (None, CHECKPOINT_KEY) for each in self._batches for key, _ in each)
        self._batches, self._sends = [], {}
        if self._step("begin") == "fail":
            _time_out()

    async def send_batch(self, batch, topic, *, partition):
        """A partition's batches arrive in order, and after the last transaction's markers."""
        kafka, tp = self._kafka, (topic, partition)
        is_lost = bool(self._sends) and self._step("send") == "fail"

        def produce():
            if self._has_ended_early:
                raise InvalidTxnState()
            offset = _time_out() if is_lost else kafka.produce(self._name, self._epoch, tp, list(batch))
            if self._is_request_astray:
                self._has_ended_early = True
                kafka.commit(self._name, self._epoch)
            return SimpleNamespace(offset=offset)

        if earlier := [send for send, place in self._sends.items() if place == tp]:
            await asyncio.wait(earlier)
        send = ask(kafka, produce, not_before=kafka.names[self._name].marked_at)
        self._sends[send] = tp
        return send

    async def commit_transaction(self):
        """As in aiokafka, a send that has failed does not stop it."""
        if pending := [send for send in self._sends if not send.done()]:
            await asyncio.wait(pending)
        if self._step("await") == "fail":
            _time_out()
        request = EndTxnRequest(self._name, 0, self._epoch, True)
        with suppress(ConnectionResetError):
            return await self.client.send(0, request)
        return await self.client.send(0, request, is_retry=True)

    async def _end_transaction(self, node_id, request, is_retry=False):
        kafka, process = self._kafka, asyncio.get_running_loop()
        if process.is_dead:
            raise asyncio.CancelledError

        def commit():
            kafka.commit(self._name, self._epoch)

        def commit_late():
            with suppress(KafkaError):
                commit()

        if mishap := not is_retry and self._step("commit"):
            if mishap == "retry":  # The first arrives when a part of the next transaction has been written.
                self._is_request_astray = True
                raise ConnectionResetError
            kafka.process.call_later(min(300 * kafka.delay_s(), 3.0), commit_late)
            await ask(kafka, _time_out)
        await ask(kafka, commit)
        if self._step("answer") == "fail":
            _time_out()

    def _step(self, step):
        return self._at_step(step) if self._holds_work else None


class Consumer:
    """Each fetch has only some of what there is."""

    def __init__(self, kafka, isolation_level, at_step):
        self._kafka, self._committed, self._at_step = kafka, isolation_level == "read_committed", at_step
        self._offsets = {}

    async def start(self):
        if self._at_step("read") == "fail":
            _time_out()
        await ask(self._kafka, lambda: None)

    def assign(self, partitions):
        self._offsets = dict.fromkeys(partitions, 0)

    def seek(self, tp, offset):
        self._offsets[tp] = offset

    def pause(self, *partitions):
        """Nothing is fetched ahead, so there is nothing to stop."""

    resume = pause

    async def position(self, tp):
        return self._offsets[tp]

    def last_poll_timestamp(self, tp):
        return self._kafka.process.time()

    def ends(self, partitions, committed):
        return ask(self._kafka, lambda: {tp: self._kafka.logs[tp].end_for(committed) for tp in partitions})

    def end_offsets(self, partitions):
        return self.ends(partitions, self._committed)

    async def getmany(self, *partitions, timeout_ms):
        """It waits for longer than it is asked to, which only saves the caller from asking again."""
        kafka, offsets = self._kafka, {tp: self._offsets[tp] for tp in partitions or self._offsets}
        read = await ask(
            kafka,
            lambda: {tp: kafka.logs[tp].read(at, self._committed, most=50) for tp, at in offsets.items()},
            wait_for=(offsets, 2.0) if self._committed else None,
        )
        self._offsets |= {tp: end for tp, (_, end) in read.items()}
        return {tp: records for tp, (records, _) in read.items() if records}
