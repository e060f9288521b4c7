"""The ranks of a seeded run whose policy is named with `+ranks`, and what must hold of their queues."""

import json
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path

from hailgrid.model import Assigned, Released
from hailgrid.settings import Settings
from tests.support.areas import collection, feature, ring
from tests.support.protocol import inside

FAILURES = ("driver_declined", "not_accepted", "driver_stalled", "driver_offline", "driver_hailed")
DEPOT_EAST_M = -30_000


@cache
def town_areas():
    """Two ranks cover a third of the town, across its zones' borders. A third lies far from all else."""
    features = (
        feature("Square", "rank", ring(1000, 1700, 500, 2500), serves="North"),
        feature("Quay", "rank", ring(1700, 2600, 500, 2000)),
        feature("North", "place", ring(0, 3000, 2400, 3000)),
        feature("Depot", "rank", ring(DEPOT_EAST_M, DEPOT_EAST_M + 1000)),
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "areas.geojson")).write_text(json.dumps(collection(*features)))
        return Settings(areas=path).areas


def check_turn(ledger, turn):
    """The fleet topic has each entry, a turn goes to a car that queues, and a job or a failure ends its stay."""
    before, after = (record and record.rank_stay for record in (turn.before, turn.after))
    if turn.after:
        entry, told = turn.after.driver.rank_entry, ledger.fleet[turn.driver_id]
        assert (told.rank, told.rank_since) == ((entry.rank, entry.since) if entry else (None, None)), told
    for record in turn.records:
        ride = turn.after and turn.after.rides.get(record.order_id)
        if ride and ride.stage == "assigned" and isinstance(record, Assigned) and record.policy == "rank":
            assert before or after, f"{record} went to a car that did not queue"
    if before and after and before.entry == after.entry and before.entry.since < turn.commit.now:
        failed = [each for each in turn.records if isinstance(each, Released) and each.reason in FAILURES]
        on_board = [ride for ride in turn.after.rides.values() if ride.stage == "on_board"]
        assert not (failed or on_board), f"{turn.driver_id} kept its place after {failed or on_board}"


def check_queues(ledger, live):
    """The zones' copies have the stored times of entry, and the fleet topic has the places that follow from them."""
    lines = defaultdict(list)
    for _, name, record in ledger.facts("driver"):
        entry, told = record.driver.rank_entry, ledger.fleet[name]
        if entry and record.driver.usable and told.lon < 10.5:  # Another town's zones do not count it.
            lines[entry.rank].append((entry.since, name))
    for line in lines.values():
        places = [ledger.fleet[name].rank_place for _, name in sorted(line)]
        assert places == list(range(1, len(line) + 1)), f"the places of {sorted(line)} are {places}"
    for index, partition in live.items():
        for copy in inside.copies_in(partition):
            entry = ledger.drivers[copy.driver_id].driver.rank_entry
            assert copy.rank_entry == entry, f"zone {index} has the stale {copy}"
