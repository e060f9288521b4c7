"""Which rows of a trace were driven, and which were only asked for."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.tables.cells import FALSE_WORDS
from hailgrid_replay.reading.tables.conditions import meeting
from hailgrid_replay.reading.tables.errors import listed
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.trace_options import Condition
from hailgrid_replay.reading.traces.column_names import CANCEL_NAMES, DRIVEN_NAMES, STATUS_NAMES
from hailgrid_replay.reading.traces.report import Mask, Numbers

_NOT_DRIVEN = (
    r"cancel|annul|storn|anulad|取消|expir|reject|declin|denied|refus|fail|abandon|withdr|abort|missed|lost|void"
    r"|time[d _-]*out|pending|searching|^requested$|notfound"
    r"|(^|[^a-z])not?[ _-]*(driver|car|cab|taxi|vehicle|courier|show|found|respon|suppl|accept|driven)"
    r"|(^|[^a-z])(un|in|not?)[ _-]*(serv|fulfil|match|assign|avail|compl|success|deliver|finish)"
)
_DRIVEN = (
    r"compl|succe|finish|finaliz|done|deliver|drop.?off|dropped.off|served|fulfil|paid|ended|dispatched|driven"
    r"|完成|^ok$|^not.?cancel"
)
_NO = rf"^(0[.,]0+|{'|'.join(map(re.escape, FALSE_WORDS))}|not.?cancel.*|not applicable)$"
_CODED_STATUS = r"^((trip|ride|order|booking|request|job)_?)?status_?(id|code|key|name|desc.*)$"
_MOST_VALUES = 100


def guess_driven(file: TableFile, spare: Sequence[str]) -> str | None:
    """The column that tells, or several of cancellations joined by `+`. Failing those, any status that varies."""
    flags, statuses, cancels = (
        matching(spare, names) for names in (DRIVEN_NAMES, STATUS_NAMES, CANCEL_NAMES)
    )
    statuses += [name for name in spare if re.search(_CODED_STATUS, name)]
    if flags or not statuses:
        return next(iter(flags), "+".join(cancels)) or None
    sample = file.sample(statuses)
    for name in statuses:
        if sample.text(name).str.contains(f"(?i){_NOT_DRIVEN}|{_DRIVEN}").any():
            return name
    varied = (name for name in statuses if "status" in name and sample.text(name).n_unique() > 1)
    return "+".join(cancels) or next(varied, None)


class DrivenReader:
    """Reads one file's statuses: by the user's `conditions`, or else by what its `columns` are called and hold."""

    def __init__(self, columns: Sequence[str], conditions: Sequence[Condition]) -> None:
        self._columns, self._conditions = columns, conditions
        self._values: dict[bool | None, Counter[str]] = {True: Counter(), False: Counter(), None: Counter()}
        """The statuses that were taken to mean driven, not driven, and nothing."""
        self._undriven = 0

    def read(self, block: Table) -> Numbers:
        """1 for a row that was driven, or does not say; else 0."""
        if self._conditions:
            return meeting(block, self._conditions).astype(np.float64)
        return np.where(np.any([self._denies(block, column) for column in self._columns], axis=0), 0.0, 1.0)

    def count(self, undriven: Mask) -> None:
        """Take the rows that were kept as orders, though never driven."""
        self._undriven += int(undriven.sum())

    def notes(self) -> list[str]:
        """What was concluded, and the flags that change it."""
        driven, undriven, unknown = (
            [value for value, _ in self._values[k].most_common()] for k in self._values
        )
        notes, column = [], self._conditions[0].column if self._conditions else self._columns[0]
        if self._undriven:
            source = "--driven" if self._conditions else ", ".join(self._columns)
            keep = f"'{column}={'|'.join(driven[:5])}'" if driven else "COLUMN=VALUE"
            notes.append(
                f"{self._undriven:,} orders were never driven, going by {source}"
                f"{f' ({listed(undriven, 5)})' if undriven else ''}. They are still orders, but no driver "
                f"appears at their drop-offs. --where {keep} leaves them out."
            )
        if unknown:
            notes.append(
                f"Rows whose {column} is {listed(unknown, 5)} were taken as driven. "
                f"--driven {column}=VALUE says which were, and --where {column}=VALUE chooses rows."
            )
        return notes

    def _denies(self, block: Table, column: str) -> Mask:
        cells = block.filled(column).str.to_lowercase()
        if "cancel" in column and "status" not in column:
            return (~cells.str.contains(_NO)).fill_null(False).to_numpy()
        if matching([column], DRIVEN_NAMES) or cells.is_in(["true", "false", "yes", "no"]).all():
            return cells.str.contains(_NO).fill_null(False).to_numpy()
        for value, count in cells.drop_nulls().value_counts(sort=True).head(_MOST_VALUES).rows():
            meaning = False if _is_undriven(value) else True if re.search(_DRIVEN, value) else None
            self._values[meaning][value[:40]] += count
        return (cells.str.contains(_NOT_DRIVEN) & ~cells.str.contains(_NO)).fill_null(False).to_numpy()


def _is_undriven(status: str) -> bool:
    return bool(re.search(_NOT_DRIVEN, status)) and not re.search(_NO, status)
