"""What must hold of the time since which a driver has been idle."""

from hailgrid.model import Released
from tests.support.protocol.rank_checks import FAILURES


def check_idling(ledger, turn):
    """An idle driver has a date, which the fleet topic repeats. It is never put back, and work or a failure ends it."""
    if turn.after is None:
        return
    driver, since, was = turn.after.driver, turn.after.idle_since, turn.before and turn.before.idle_since
    is_idle = driver.usable and not driver.plan
    assert ledger.fleet[turn.driver_id].idle_since == (since if is_idle else None), (
        f"{driver} is told wrongly"
    )
    assert since is not None or not is_idle, f"{driver} has no date"
    if turn.before is None or since is None:
        return
    assert since == was or since >= turn.before.heard_at, f"the wait of {driver} is backdated"
    if since == was < turn.commit.now:
        failed = [each for each in turn.records if isinstance(each, Released) and each.reason in FAILURES]
        on_board = [ride for ride in turn.after.rides.values() if ride.stage == "on_board"]
        assert not (failed or on_board), f"{turn.driver_id} is still idle after {failed or on_board}"
