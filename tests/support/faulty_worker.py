"""`hailgrid`, with errors put into two handlers and a policy. The policy's lasts while the file `$BROKEN` exists."""

import os
from pathlib import Path

from hailgrid.owners.shard.positions import Positions
from hailgrid.owners.zone.zone import Zone
from hailgrid.policies.earliest import Earliest
from hailgrid_ops.cli import main
from hailgrid_streams.worker import quarantine


def _poison(owner, name, when):
    method = getattr(owner, name)

    def poisoned(self, *arguments):
        result = method(self, *arguments)
        if when(*arguments):
            raise KeyError(-1)
        return result

    setattr(owner, name, poisoned)


if __name__ == "__main__":
    _poison(Zone, "on_order", lambda order, now: order.order_id == "poison")
    _poison(Positions, "on_position", lambda position, now: position.driver_id == "poison")
    _poison(Earliest, "decide", lambda now, changes: Path(os.environ["BROKEN"]).exists())
    quarantine.FIRST_RETRY_S = quarantine.LAST_RETRY_S = 2.0
    main()
