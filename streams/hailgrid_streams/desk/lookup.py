"""One order of the live fleet: how it stands on the board, and its history."""

import time
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord

from hailgrid.model import OrderRecord, Trip
from hailgrid.owners.protocol.admission import MAX_AHEAD_S
from hailgrid_streams.board import Board, BoardReader, read_board
from hailgrid_streams.wire.formats import DeadLetter, read_dead_letter, read_output


@dataclass
class OrderHistory:
    """An order's records on each topic, the oldest first. The last of its `trips` says how it stands."""

    trips: list[Trip] = field(default_factory=list)
    records: list[OrderRecord] = field(default_factory=list)
    refusals: list[DeadLetter] = field(default_factory=list)


class OrderLookup:
    """Follows the records that mention one order. `look_back_s` is how far back to search for one that has ended."""

    def __init__(self, reader: BoardReader, order_id: str, look_back_s: float) -> None:
        self._reader, self._order_id, self._key = reader, order_id, order_id.encode()
        self._board, self._history = Board(), OrderHistory()
        trip, topics = read_board(reader, "trips", order_id).trips.get(order_id), reader.connection.topics
        since = time.time() - look_back_s
        if trip and trip.ordered_at and 0 < trip.ordered_at < trip.time + MAX_AHEAD_S:
            since = trip.ordered_at - MAX_AHEAD_S
        others = reader.partitions(topics.assignments, order_id) + reader.partitions(topics.dead_letters)
        self._offsets = reader.starts(["trips"], order_id, since) | reader.offsets_at(others, since)

    def history(self) -> OrderHistory:
        """All that is committed by now. Later calls add to the same history."""
        history, known = self._history, -1
        # The topics are not read at one instant. They agree once a reading has brought nothing new.
        while known < (known := len(history.trips) + len(history.records)):
            self._reader.read_on(self._offsets, self._take)
        return history

    def _take(self, record: ConsumerRecord) -> None:
        topics, history = self._reader.connection.topics, self._history
        if self._key not in (record.value or b""):
            return
        if record.topic == topics.dead_letters:
            if (letter := read_dead_letter(record.value)).order_id == self._order_id and not letter.run:
                history.refusals.append(letter)
            return
        read = read_output(record.value) if record.topic == topics.assignments else self._reader.news(record)
        if isinstance(read, Trip | OrderRecord) and read.order_id == self._order_id and read.run is None:
            if not isinstance(read, Trip):
                history.records.append(read)
            elif self._board.note(read):
                history.trips.append(read)
