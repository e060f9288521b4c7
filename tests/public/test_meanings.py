"""The reference explains exactly those states, reasons and log events that the source has."""

import ast
import re
from collections import Counter
from typing import get_args

from hailgrid.model import DriverState, TripState
from hailgrid.rules.book import FAULTS
from hailgrid_streams.worker.quarantine import Kind
from tests.public.reference.meanings import DRIVER_STATES, LOG_EVENTS, REASONS, SET_ASIDE, TRIP_STATES
from tests.support.pages import CHECKOUT
from tests.support.protocol.world import World

GIVE_REASONS = (
    "dispatch/hailgrid/owners/**/*.py",
    "dispatch/hailgrid/learning/*.py",
    "streams/hailgrid_streams/wire/events.py",
    "streams/hailgrid_streams/worker/inbox.py",
    "streams/hailgrid_streams/worker/processor.py",
    "streams/hailgrid_streams/worker/replays/*.py",
)
TAKE_REASONS = r"(.*\.(ignore|release|finish|dead\.append)|BadInput|_Refused)"
NOT_REASONS = {"under_way", "left_out", "to_pickup"}
"""Other values that are written as reasons are."""


def names(meanings):
    return {name for key in meanings for name in key.split()}


def nodes(*patterns):
    paths = [path for pattern in patterns for path in CHECKOUT.glob(pattern)]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def words(found, pattern="[a-z_]+"):
    texts = (node.value for node in found if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return {text for text in texts if re.fullmatch(pattern, text)}


def calls(found, pattern):
    return [
        node for node in found if isinstance(node, ast.Call) and re.fullmatch(pattern, ast.unparse(node.func))
    ]


def values(expression):
    """What an expression can come to. Its conditions and the parts of an f-string are left out."""
    if isinstance(expression, ast.IfExp):
        return values(expression.body) + values(expression.orelse)
    parts = expression.elts if isinstance(expression, ast.Tuple) else None
    return [expression] if parts is None else [value for part in parts for value in values(part)]


def test_the_states_are_those_of_the_model():
    assert set(TRIP_STATES) == set(get_args(TripState))
    assert set(DRIVER_STATES) == set(get_args(DriverState))
    assert set(SET_ASIDE) == set(get_args(Kind))


def test_the_reasons_are_those_of_the_source():
    """A text counts as a reason if it is passed as one, or is words joined by `_` that name nothing in the code."""
    found, explained = nodes(*GIVE_REASONS), set().union(*map(names, REASONS.values()))
    found += [ast.Constant(key.arg) for call in calls(found, "Counter") for key in call.keywords]
    identifiers = {
        getattr(node, key, None)
        for node in nodes("dispatch/**/*.py") + found
        for key in ("id", "attr", "name")
    }
    tags = words(node.value for node in found if isinstance(node, ast.keyword) and node.arg == "tag")
    passed = words(
        value for call in calls(found, TAKE_REASONS) for each in call.args for value in values(each)
    )
    alike = words(found, "[a-z]+(_[a-z]+)+") - identifiers - tags - NOT_REASONS - names(LOG_EVENTS)
    assert (passed | alike | set(FAULTS[1:])) - explained == set()
    assert explained - words(found) - set(FAULTS) == set()


def test_each_reason_of_a_seeded_run_is_explained_under_its_kind():
    explained = {title.lower(): names(reasons) for (title, _), reasons in REASONS.items()}
    counts, seen = Counter(), set()
    for seed in range(10):
        ledger = World(seed, "nearest", 1).run().ledger
        counts += ledger.counts
        seen |= {
            (type(each).__name__.lower(), each.reason) for each in ledger.records if hasattr(each, "reason")
        }
    seen |= {(kind, reason) for kind, reason in counts if kind in explained}
    assert {kind for kind, _ in seen} == explained.keys() - {"dead letters"}
    assert {(kind, reason) for kind, reason in seen if reason not in explained[kind]} == set()


def test_the_log_events_are_those_of_the_source():
    found = nodes("streams/**/*.py", "service/**/*.py")
    named = [call.args[1] for call in calls(found, "log")]
    named += [call.args[0] for call in calls(found, r"_logger\.(info|warning|error)")]
    events = [value for each in named for value in values(each)]
    patterns = [
        "".join(part.value if isinstance(part, ast.Constant) else "[a-z]+" for part in each.values)
        for each in events
        if isinstance(each, ast.JoinedStr)
    ]
    explained = names(LOG_EVENTS)
    assert words(events) - explained == set()
    assert [each for each in patterns if not any(re.fullmatch(each, name) for name in explained)] == []
    unwritten = explained - words(found) - {"dispatch_fault"}  # That one is the deciders' constant.
    assert [name for name in unwritten if not any(re.fullmatch(each, name) for each in patterns)] == []
