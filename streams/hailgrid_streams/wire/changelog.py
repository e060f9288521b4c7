"""A partition's changelog: its facts by key, and the checkpoint that says which input they account for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

from hailgrid.errors import HailgridError
from hailgrid.owners import State, StateKey
from hailgrid_streams.wire.formats import Checkpoint, Decoder, RunStart, Withheld, encode

Entry = tuple[bytes | None, bytes | None]
"""A record's key and value."""

CHECKPOINT_KEY = encode((None, "checkpoint", ""))

WITHHELD = "withheld"
"""Stands in place of a run in the keys of `Withheld` records."""

MAX_FACT_BYTES = 900_000
"""Kafka's default limit on a record is a little above this."""

_read_key: Decoder[tuple[str | None, str, str]] = Decoder(tuple[str | None, str, str], "a changelog key")
_read_start: Decoder[RunStart] = Decoder(RunStart, "a stored run")
read_state: Decoder[State] = Decoder(State, "a stored fact")
read_withheld: Decoder[Withheld] = Decoder(Withheld, "a withheld record")
read_checkpoint: Decoder[Checkpoint] = Decoder(Checkpoint, "a checkpoint")


class FactTooLarge(HailgridError):
    """The fact under `key` would not fit in a record."""

    def __init__(self, key: StateKey, size: int) -> None:
        super().__init__(f"the {key[0]} {key[1]!r} takes {size:,} bytes, and the limit is {MAX_FACT_BYTES:,}")
        self.key = key


def run_prefix(run: str | None) -> bytes:
    """How the keys of a replay's records begin, or with no `run` those of the live fleet."""
    return encode((run, "", ""))[:-2]


def fact_key(run: str | None, key: StateKey) -> bytes:
    """The key of a fact's record."""
    return encode((run, *key))


def state_key(record_key: bytes) -> StateKey:
    """The reverse."""
    return cast(StateKey, _read_key(record_key)[1:])


def fact_entry(run: str | None, key: StateKey, state: State | None) -> tuple[bytes, bytes | None]:
    """Stores a fact of a replay, or with no `run` a live one. None deletes it.

    Raises:
        FactTooLarge: If it takes more than `MAX_FACT_BYTES`.
    """
    value = None if state is None else encode(state)
    if value is not None and len(value) > MAX_FACT_BYTES:
        raise FactTooLarge(key, len(value))
    return fact_key(run, key), value


def withheld_key(kind: str, key: str) -> bytes:
    """The key of a `Withheld` record."""
    return encode((WITHHELD, kind, key))


def start_entry(start: RunStart) -> tuple[bytes, bytes]:
    """Stores how a replay began."""
    return encode((start.run, "start", "")), encode(start)


@dataclass
class Stored:
    """What a changelog holds. The checkpoint's version is that of the facts too."""

    checkpoint: Checkpoint = field(default_factory=lambda: Checkpoint([0, 0, 0]))
    starts: dict[str, RunStart] = field(default_factory=dict)
    facts: dict[str | None, list[State]] = field(default_factory=dict)
    encoded: dict[bytes, bytes] = field(default_factory=dict)
    """The starts, the facts and what is withheld, as their records have them, by key."""

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Stored":
        """The latest value under each key, from the records in order, compacted or not."""
        latest, stored = dict(entries), cls()
        if checkpoint := latest.pop(CHECKPOINT_KEY, None):
            stored.checkpoint = read_checkpoint(checkpoint)
        for key, value in latest.items():
            if value is not None:
                run, kind, _ = _read_key(key)
                stored.encoded[key or b""] = value
                if run is not None and kind == "start":
                    stored.starts[run] = _read_start(value)
                elif run != WITHHELD:
                    stored.facts.setdefault(run, []).append(read_state(value))
        return stored
