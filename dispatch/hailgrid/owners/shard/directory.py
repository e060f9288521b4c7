"""Which shard has a driver, in a grid of several regions, and how a driver passes from one region to another.

A driver's *home* is the partition that its id hashes to among all. The home has the driver's record, or else knows
which shard has. So a partition that lacks a driver sends whatever concerns it home, and the home sends it on. A record
travels by way of its home too, so it is in one place or one message at a time, and nothing can overtake it there.
"""

from hailgrid.model import DriverEvent, Message
from hailgrid.owners.protocol.messages import Freed, OwnerMessage, Proposal, ShardMessage
from hailgrid.owners.protocol.output import Context, Handlers
from hailgrid.owners.protocol.routing import shard_of
from hailgrid.owners.protocol.state import DriverRecord, Whereabouts
from hailgrid.owners.shard.roster import Roster

ForDriver = DriverEvent | ShardMessage


class Routed(Message, tag="routed"):
    """Home to shard: this concerns a driver whose record was sent to you at this `version`."""

    message: ForDriver
    version: int


class Returned(Message, tag="returned"):
    """Shard to home: the same, from a shard that has the record no more."""

    message: ForDriver
    version: int


class Relocation(Message, tag="relocation"):
    """Shard to home, and home to `shard`: a free driver is in that one's region. `freed` is as in `DriverCopy`."""

    record: DriverRecord
    shard: int
    freed: Freed | None = None


class Forgotten(Message, tag="forgotten"):
    """Shard to home: the driver has long gone, at this `version`."""

    driver_id: str
    version: int


InternalMessage = OwnerMessage | Routed | Returned | Relocation | Forgotten


def unwrapped(message: Message) -> Message:
    """A message without the envelope in which it passes between regions."""
    return message.message if isinstance(message, Routed | Returned) else message


class Directory:
    """One partition's part, as a home and as a shard. `handlers` are the shard's own, by the type of message."""

    def __init__(self, context: Context, roster: Roster, handlers: Handlers) -> None:
        self._context, self._roster, self._handlers = context, roster, handlers
        self._records = roster.records
        self._away: dict[str, Whereabouts] = {}

    def restore(self, entries: list[Whereabouts]) -> None:
        """Take back what was stored."""
        self._away = {entry.driver_id: entry for entry in entries}

    def route(self, message: ForDriver, now: float) -> None:
        """Handle a message if the driver is here, or if this is its home and nobody has it. Or else pass it on."""
        context, driver_id = self._context, message.driver_id
        if type(message) is Proposal and not (message.override or message.held_for):
            # It names a copy from here, which is stale if the driver has left.
            self._handlers[Proposal](message, now)
        elif entry := self._away.get(driver_id):
            context.send(entry.shard, Routed(message, entry.version))
        elif driver_id in self._records or (home := self._home(driver_id)) == context.index:
            self._handlers[type(message)](message, now)
        else:
            context.send(home, message)

    def on_routed(self, routed: Routed, now: float) -> None:
        message = routed.message
        if (driver_id := message.driver_id) in self._records:
            self._handlers[type(message)](message, now)
        else:
            self._context.send(self._home(driver_id), Returned(message, routed.version))

    def on_returned(self, returned: Returned, now: float) -> None:
        """A shard tells the home before it returns anything. If the entry still stands, Kafka has lost that word."""
        entry = self._away.get(returned.message.driver_id)
        if entry and entry.version == returned.version:
            self._context.ignore("driver_record_lost")
            self._drop(entry.driver_id, entry.version)
            self._context.output.drivers[entry.driver_id] = None
        self.route(returned.message, now)

    def on_relocation(self, relocation: Relocation, now: float) -> None:
        context, driver = self._context, relocation.record.driver
        if relocation.shard == context.index:
            if self._away.pop(driver.driver_id, None):
                context.output.changed["whereabouts", driver.driver_id] = None
            self._roster.take_in(relocation.record, now, relocation.freed)
            return
        entry = self._away[driver.driver_id] = Whereabouts(driver.driver_id, relocation.shard, driver.version)
        context.output.changed["whereabouts", driver.driver_id] = entry
        context.send(relocation.shard, relocation)

    def on_forgotten(self, forgotten: Forgotten, now: float) -> None:
        self._drop(forgotten.driver_id, forgotten.version)

    def settle(self, now: float) -> None:
        """Send away the drivers that are free in another shard's region, and tell the homes of those forgotten."""
        context, roster = self._context, self._roster
        for driver in roster.forgotten:
            if (home := self._home(driver.driver_id)) != context.index:
                context.send(home, Forgotten(driver.driver_id, driver.version))
        roster.forgotten.clear()
        for driver_id, (shard, freed) in list(roster.broadcast.leaving.items()):
            record = self._records[driver_id]
            roster.commit(record, now, changes_hands=True)  # So that its journey has a version.
            if (
                context.city_settings.of_region(context.grid.region_number(shard)).roads
                != context.settings.roads
            ):
                record.track, record.bearing = [], None  # They tell of other ways.
            context.send(self._home(driver_id), Relocation(roster.give_up(driver_id), shard, freed))
        roster.broadcast.leaving.clear()

    def _home(self, driver_id: str) -> int:
        return shard_of(driver_id, self._context.grid.zones)

    def _drop(self, driver_id: str, version: int) -> None:
        context = self._context
        self._away.pop(driver_id, None)
        context.output.changed["whereabouts", driver_id] = None
        context.note_forgotten(version)
