"""Bad input that shows whether the workers take everything in once, and in order.

The protocol forgives a repeat, and many a loss. A dead letter is there to be counted.
"""

import itertools
from collections import Counter, defaultdict

import msgspec

from hailgrid.model import DriverEvent, Online, OrderEvent
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, read_checkpoint
from hailgrid_streams.wire.formats import read_dead_letter, read_internal
from tests.support.brokerless.group import TOPICS

JUNK = 5
"""No event. It is a dead letter of the partition that reads it."""

read_event = msgspec.json.Decoder(OrderEvent | DriverEvent).decode


def is_tracer(event):
    return isinstance(event, Online) and event.driver_id.startswith("tracer")


class Tracers:
    """A tracer is an `online` from beyond the pole. It travels to its driver's shard, and is a dead letter there.

    Its longitude is a serial number.
    """

    def __init__(self, chance):
        self._chance, self._share = chance, chance.choice([0.0, 0.2, 0.6])
        self._serials, self._sent, self._came = itertools.count(), defaultdict(list), []
        self._unread = defaultdict(list)
        """For each input log, the tracers that no checkpoint has passed, each with its place there."""
        self._junk = Counter()
        """By record, how much junk has had no dead letter yet."""

    def some(self, now):
        """Often none."""
        chance = self._chance
        count = chance.randint(1, 4) if chance.random() < self._share else 0
        return [Online(f"tracer{chance.randrange(4)}", now, 95.0, next(self._serials)) for _ in range(count)]

    def on_record(self, tp, offset, items):
        """A worker takes a record's junk in first, and then its events."""
        self._junk[*tp, offset] = items.count(JUNK)
        for number, item in enumerate(sorted(items, key=lambda item: item != JUNK)):
            if is_tracer(item):
                self._sent[tp, item.driver_id].append(item.lon)
                self._unread[tp].append(((offset, number), item.lon))

    def on_commit(self, writes):
        """Each tracer that a transaction takes in, it also passes on or ends. So a crash would find it in one place."""
        taken_in, given_out = Counter(), Counter()
        for (topic, index), records in writes.items():
            for record in records:
                if topic == TOPICS.internal:
                    for message in getattr(read_internal(record.value), "messages", ()):
                        if is_tracer(event := getattr(message, "message", message)):
                            self._unread[topic, index].append(((record.offset, 0), event.lon))
                            given_out[event.lon] += 1
                elif topic == TOPICS.dead_letters:
                    given_out.update(self._on_letter(read_dead_letter(record.value)))
                elif topic == TOPICS.changelog and record.key == CHECKPOINT_KEY:
                    taken_in.update(self._on_checkpoint(index, read_checkpoint(record.value)))
        lost, doubled = list(taken_in - given_out), list(given_out - taken_in)
        assert not (lost or doubled), (
            f"after this commit a crash would lose the tracers {lost}, and double {doubled}"
        )

    def check_all_came(self):
        assert not +self._junk, f"the junk at {+self._junk} has no dead letter"
        for (tp, name), sent in self._sent.items():
            came = list(filter(set(sent).__contains__, self._came))
            assert came == sent, f"{name} went to {tp} as {sent}, and came out as {came}"

    def _on_letter(self, letter):
        if letter.cause == "undecodable":
            self._junk[place := (letter.topic, letter.partition, letter.offset)] -= 1
            assert self._junk[place] >= 0, f"the junk at {place} was taken in twice"
        elif is_tracer(event := read_event(letter.value)):
            self._came.append(round(event.lon))
            yield event.lon

    def _on_checkpoint(self, index, checkpoint):
        for topic, *reached in zip(TOPICS.inputs, checkpoint.offsets, checkpoint.taken, strict=True):
            unread = self._unread[topic, index]
            yield from (serial for place, serial in unread if place < tuple(reached))
            unread[:] = [each for each in unread if each[0] >= tuple(reached)]
