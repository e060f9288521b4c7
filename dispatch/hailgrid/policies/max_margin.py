"""Policy `max-margin`: Jia, Xu and Liu's maximum marginal value rule (Algorithm 4)."""

from dataclasses import dataclass

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Floats, Ints
from hailgrid.model import Driver
from hailgrid.policies import at_once
from hailgrid.policies.interface import Decision
from hailgrid.policies.registry import read_options

_LONGEST_SHIFT_S = 12 * 3600.0


class MaxMargin(at_once.AtOnce):
    """The policy that seeks drivers' profit or, as an option, welfare.

    An order takes the driver to whose profit it adds most, and none to whom it would be a loss.
    """

    @dataclass(frozen=True)
    class Options(at_once.Options):
        welfare: bool = False
        """Whether an order may be a loss to its driver, if it is worth that much more than its price to its
        rider, and the driver has earned enough to bear it."""

    reassignable = False

    def __init__(self, candidates: Candidates) -> None:
        options = read_options(self.Options, candidates.settings)
        super().__init__(candidates, options)
        self._earnings = _Earnings() if options.welfare else None

    def decide(self, now: float, changes: Changes) -> Decision:
        if self._earnings is None:
            return super().decide(now, changes)
        candidates = self._candidates
        self._earnings.settle([candidates.drivers[slot] for slot in changes.drivers_added], now)
        decision = super().decide(now, changes)
        for driver, (order, *_), _ in decision.matches:
            margin = self.margins(np.array([order]), np.array([driver])).item()
            self._earnings.note(candidates.drivers[driver], candidates.orders[order].order_id, margin, now)
        return decision

    def scores(self, orders: Ints, drivers: Ints, pickup_s: Floats) -> Floats:
        margins = self.margins(orders, drivers)
        suited = margins >= 0
        if self._earnings is not None:
            for pair in np.flatnonzero(~suited).tolist():
                order, driver = self._candidates.orders[orders[pair]], self._candidates.drivers[drivers[pair]]
                surplus = (order.willing_to_pay or 0.0) - (order.price or 0.0)
                suited[pair] = -margins[pair] <= min(surplus, self._earnings.of(driver))
        return np.where(suited, -margins, np.inf)


@dataclass(slots=True)
class _Account:
    end_time: float | None
    opened_at: float
    earned: float = 0.0
    proposed: tuple[str, float] | None = None


class _Earnings:
    """What this zone's matches have surely added to each shift's profit (the paper's constraint 5b).

    A loss counts when it is proposed, and a gain when it is seen in the driver's plan. So forgetting it all, as
    in a crash, only makes the policy more careful.
    """

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}

    def of(self, driver: Driver) -> float:
        account = self._accounts.get(driver.driver_id)
        return account.earned if account and account.end_time == driver.end_time else 0.0

    def note(self, driver: Driver, order_id: str, margin: float, now: float) -> None:
        account = self._accounts.get(driver.driver_id)
        if account is None or account.end_time != driver.end_time:
            self._accounts.pop(driver.driver_id, None)
            account = self._accounts[driver.driver_id] = _Account(driver.end_time, now)
        account.earned += min(margin, 0.0)
        account.proposed = order_id, max(margin, 0.0)

    def settle(self, drivers: list[Driver], now: float) -> None:
        """Credit what these drivers have taken, and close the accounts that are older than any shift."""
        for driver in drivers:
            if (account := self._accounts.get(driver.driver_id)) and account.proposed:
                order_id, gain = account.proposed
                if any(stop.order_id == order_id for stop in driver.plan):
                    account.earned, account.proposed = account.earned + gain, None
        while self._accounts:
            oldest = next(iter(self._accounts))
            if self._accounts[oldest].opened_at > now - _LONGEST_SHIFT_S:
                break
            del self._accounts[oldest]
