"""The gate's choices, with a writer that fails on cue. `tests/ops/commands/test_desk.py` has the real broker."""

import asyncio

import pytest
from aiokafka.errors import MessageSizeTooLargeError, ProducerFenced

from hailgrid.errors import HailgridError
from hailgrid_streams.connection import Connection
from hailgrid_streams.worker import topic_gate

TOPICS = Connection().topics
TRIPS, ASSIGNMENTS = (TOPICS.trips, 0), (TOPICS.assignments, 0)


class FailingWriter:
    def __init__(self, error, on):
        self.error, self.on = error, on

    async def commit(self, writes):
        if self.on in writes:
            raise self.error
        return dict.fromkeys(writes, 1)


def outcomes(*writers):
    """What each writer's commit came to, through one gate. As in a worker, a failure leads to a takeover."""

    async def play():
        gate, came = topic_gate.TopicGate(Connection()), []
        for writer in writers:
            if came[-1:] in ([], ["failed"]):
                await gate.prepare(1)
            places = [ASSIGNMENTS, TRIPS] if "trips" in gate.writable else [ASSIGNMENTS]
            try:
                ends = await gate.commit(writer, dict.fromkeys(places, ((b"o", b""),)))
            except type(writer.error):
                came.append("failed")
            else:
                came.append("whole" if TRIPS in ends else "without")
        return came

    return asyncio.run(play())


SOUND = FailingWriter(OSError(), None)


@pytest.fixture(autouse=True)
def topics_look_sound(monkeypatch):
    monkeypatch.setattr(topic_gate, "writable_topics", lambda *_: {"trips": "1", "fleet": "2"})


def test_a_topic_that_fails_for_a_cause_no_check_sees_is_left_out():
    refusing = FailingWriter(MessageSizeTooLargeError(), TRIPS)
    assert outcomes(*[refusing] * 5) == ["failed"] * 3 + ["without"] * 2


def test_failures_that_are_not_the_topics_cost_no_trip():
    away, fenced = FailingWriter(ConnectionError(), ASSIGNMENTS), FailingWriter(ProducerFenced(), ASSIGNMENTS)
    assert outcomes(*[away] * 4, SOUND)[-1] == outcomes(*[fenced] * 3, SOUND)[-1] == "whole"
    assert outcomes(away, away, SOUND, away, away, SOUND).count("whole") == 2


def test_a_check_that_gets_no_answer_closes_nothing(monkeypatch):
    def unanswered(*_):
        raise HailgridError("no broker")

    monkeypatch.setattr(topic_gate, "writable_topics", unanswered)
    assert outcomes(SOUND) == ["whole"]
