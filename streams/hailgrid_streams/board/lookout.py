"""Following a cluster for as long as a program runs, while its broker, its settings and its topics come and go."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from aiokafka import ConsumerRecord, TopicPartition

from hailgrid.errors import HailgridError
from hailgrid_streams.board.reader import BoardReader
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader

Starts = Callable[[BoardReader], Awaitable[dict[TopicPartition, int]]]
Take = Callable[[BoardReader, list[ConsumerRecord]], Awaitable[None]]

_SURVEY_S = 30.0
_QUIET_S = 5.0
_RETRY_S = 0.5
_AT_ONCE = 500


class Lookout:
    """Surveys a cluster now and then, and sooner if the workers fall quiet or speak of a new epoch."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.reader: BoardReader | None = None
        """The last survey that succeeded."""
        self.problem: str | None = "the cluster has not been read yet"
        """Why the last survey failed, if it did."""
        self._topics: list[tuple[str, int]] = []
        self._heard_at, self._epoch = 0.0, 0

    def note_worker(self, epoch: int) -> None:
        """Take in a worker's status, as a sign that the cluster is there."""
        self._heard_at, self._epoch = time.monotonic(), max(self._epoch, epoch)

    async def run(self, on_survey: Callable[[BoardReader], Awaitable[None]]) -> None:
        """Survey for ever. A `HailgridError` from `on_survey` becomes the `problem`."""
        while True:
            try:
                reader = await self._survey()
                await on_survey(reader)
            except (HailgridError, *BROKER_ERRORS) as error:
                self.problem = str(error) or "Kafka gave no answer in time"
                await asyncio.sleep(_RETRY_S)
                continue
            self.reader, self.problem = reader, None
            self._topics = [(topic.identity, topic.partitions) for topic in reader.found.values()]
            self._heard_at, self._epoch = time.monotonic(), reader.cluster.epoch
            due_at = self._heard_at + _SURVEY_S
            while self._epoch == reader.cluster.epoch and time.monotonic() < min(
                self._heard_at + _QUIET_S, due_at
            ):
                await asyncio.sleep(0.1)

    async def _survey(self) -> BoardReader:
        """One that is under way when the broker goes waits for its return, so silence is a problem too."""
        survey = asyncio.ensure_future(asyncio.to_thread(BoardReader, self.connection))
        try:
            while not (await asyncio.wait([survey], timeout=_QUIET_S))[0]:
                if time.monotonic() > self._heard_at + _QUIET_S:
                    self.problem = f"Kafka at {self.connection.broker} gives no answer"
            return survey.result()
        finally:
            survey.cancel()

    async def follow(self, starts: Starts, take: Take, rest_s: float = 0.0) -> None:
        """Pass records to `take` for ever. After an error, or a change of the topics, it asks for `starts` again.

        Resting between fetches makes them fewer and larger, which costs the broker far less.
        """
        while True:
            try:
                if self.reader and not self.problem:
                    await self._read(self.reader, starts, take, rest_s)
                    continue
            except (HailgridError, *BROKER_ERRORS):
                await asyncio.sleep(_RETRY_S)
            except asyncio.CancelledError:
                # aiokafka lets its own cancellation out when it is closed while the broker is away.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
            await asyncio.sleep(0.05)

    async def _read(self, reader: BoardReader, starts: Starts, take: Take, rest_s: float) -> None:
        topics = self._topics
        async with open_reader(self.connection, await starts(reader), wait_ms=250) as consumer:
            while self._topics == topics:
                batches = await consumer.getmany(timeout_ms=250, max_records=_AT_ONCE)
                records = [record for batch in batches.values() for record in batch]
                await take(reader, records)
                await asyncio.sleep(rest_s if len(records) < _AT_ONCE else 0)
