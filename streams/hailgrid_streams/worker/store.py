"""A worker's own copy of one partition's changelog."""

from collections import OrderedDict

from hailgrid_streams.wire.changelog import Entry, run_prefix

LEAST_SPAN = 5_000
"""A restore may always read this many offsets. With more facts, it reads up to `SPAN_PER_FACT` for each."""
SPAN_PER_FACT = 2
REWRITES_AT_ONCE = 200
"""How many old facts one transaction writes again, besides one for each fact that has changed."""


class FactStore:
    """The encoded facts of a partition, as they will stand after the next commit.

    The partition is rebuilt from them when deciding raises an error. Facts that have not changed for long are
    written again, so that `restore_from` keeps up with the changelog's end.

    Args:
        facts: Those that the changelog holds, by key.
        restore_from: An offset before which none of them lies.
    """

    def __init__(self, facts: dict[bytes, bytes], restore_from: int) -> None:
        self.end = restore_from
        """The changelog's next offset, or an earlier one. Whoever commits moves it on."""
        self._facts = OrderedDict((key, (restore_from, value)) for key, value in facts.items())
        """Each with an offset before which it does not lie, the oldest first."""
        self._unwritten: dict[bytes, bytes | None] = {}

    @property
    def restore_from(self) -> int:
        """Every fact lies at this offset or later, once all that has been taken is committed."""
        return next(iter(self._facts.values()))[0] if self._facts else self.end

    def get(self, key: bytes) -> bytes | None:
        """One fact."""
        return self._facts[key][1] if key in self._facts else None

    def of_run(self, run: str | None) -> dict[bytes, bytes]:
        """The facts of a replay, or with no `run` those of the live fleet."""
        prefix = run_prefix(run)
        return {key: value for key, (_, value) in self._facts.items() if key.startswith(prefix)}

    def put(self, key: bytes, value: bytes | None) -> None:
        """Replace a fact. None deletes it."""
        self._facts.pop(key, None)
        if value is not None:
            self._facts[key] = self.end, value
        self._unwritten[key] = value

    def take(self) -> list[Entry]:
        """The records for the next transaction: what has changed, and some of what is too far behind."""
        too_old = self.end - max(LEAST_SPAN, SPAN_PER_FACT * len(self._facts))
        for _ in range(REWRITES_AT_ONCE + len(self._unwritten)):
            if not self._facts or self.restore_from >= too_old:
                break
            key, (_, value) = next(iter(self._facts.items()))
            self.put(key, value)
        entries, self._unwritten = self._unwritten, {}
        return list(entries.items())
