"""What must hold of the claims that bookings have on cars."""

from hailgrid.model import Assigned
from tests.support.protocol import inside


def check_turn(ledger, turn):
    """No order but the desk's leaves a car unable to meet a booking that had its claim before and has it still."""
    given = [each for each in turn.records if isinstance(each, Assigned)]
    if not (given and turn.before and turn.after):
        return
    record, earlier = given[-1], {claim.order_id for claim in turn.before.claims}
    ride = turn.after.rides.get(record.order_id)
    if ride is None or ride.stage != "assigned" or record.policy == "operator":
        return
    for claim in (claim for claim in turn.after.claims if claim.order_id in earlier):
        last, pickup = record.plan[-1], claim.pickup
        drive_s = ledger.travel.seconds(last.lat, last.lon, pickup.lat, pickup.lon)
        assert record.traffic or last.at + drive_s <= pickup.time, f"{record} costs {claim}"


def check_claims(ledger, live):
    """Claims are fresh, and the zones know of them."""
    for _, name, record in ledger.facts("driver"):
        for claim in record.claims:
            assert ledger.now <= claim.until + 1, f"{name} still has {claim}"
    for index, partition in live.items():
        for copy in inside.copies_in(partition):
            kept_for = ledger.drivers[copy.driver_id].driver.kept_for
            assert copy.kept_for == kept_for, f"zone {index} has the stale {copy}"
