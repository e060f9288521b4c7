"""The files of a run's folder."""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from hailgrid.errors import InputError
from hailgrid.grid import GridSpec
from hailgrid.model import Advice, DriverEvent, Event, OrderEvent, OrderRecord, Trip
from hailgrid.settings import Settings, as_stored
from hailgrid.travel.traffic import Traffic, check_traffic
from hailgrid_replay.reading.mishaps import UNASSIGNED_PATIENCE_S, Mishaps
from hailgrid_replay.reading.sumo_options import SumoOptions
from hailgrid_replay.recording.truth import Fact

FORMAT_VERSION = 1
ROUGH_VERSION = 2
"""The version of a run with mishaps. It has two more logs, and its rows tell the truth and not the records."""
SUMO_VERSION = 3
"""The version of a run in SUMO. It has the files of a run with mishaps, and may have no records."""

OUTCOMES = "outcomes.csv"
SUMMARY = "summary.json"
RUN = "run.json"
EVENTS = "events.jsonl.gz"
RECORDS = "records.jsonl.gz"
TRIPS = "trips.jsonl.gz"
TRUTH = "truth.jsonl.gz"
TRAFFIC = "traffic.jsonl.gz"
REPORT = "report.html"
RUN_FILES = (OUTCOMES, SUMMARY, RUN, EVENTS, RECORDS, TRIPS, TRUTH, TRAFFIC, REPORT)

OUTCOME_COLUMNS = ("order_id", "status", "driver_id", "decided_at", "pickup_at", "dropoff_at", "reason")
ROUGH_COLUMNS = (*OUTCOME_COLUMNS, "promised_at")
STATUSES = ("assigned", "cancelled", "expired", "rejected")

_BUFFERED_MESSAGES = 2000


class RunInfo(msgspec.Struct, kw_only=True):
    """`run.json`. Its `v` is also the version of the logs."""

    v: int = FORMAT_VERSION
    settings: Settings
    grid: GridSpec
    pooling: bool
    """Whether the policy may put several orders in one car at once."""
    fleet: int | None = None
    roam: bool = False
    timezone: str = "UTC"
    mishaps: Mishaps | None = None
    sumo: SumoOptions | None = None
    to_ranks: bool = False

    @property
    def has_truth(self) -> bool:
        """Whether cars could stray from their plans, so that the rows come from `truth.jsonl.gz`."""
        return self.mishaps is not None or self.sumo is not None

    @property
    def lost_wait_s(self) -> float | None:
        """The wait that every lost order is charged in the mean cost, or None if each is charged its own."""
        return self.sumo.give_up_s if self.sumo else UNASSIGNED_PATIENCE_S if self.has_truth else None


class _Version(msgspec.Struct):
    v: int


def check_out(out: Path | None, inputs: Iterable[Path], names: Iterable[str] = RUN_FILES) -> None:
    """Make the folder, if one is given. Refuse it if writing these files would replace one of the user's inputs."""
    if out is None:
        return
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file; it must be a folder")
    targets = [out / name for name in names]
    for source in inputs:
        if any(target.exists() and source.exists() and target.samefile(source) for target in targets):
            raise InputError(f"--out {out} would overwrite the input {source}; choose another folder")
    out.mkdir(parents=True, exist_ok=True)


def write_json(path: Path, value: object) -> None:
    """Write indented JSON."""
    path.write_bytes(msgspec.json.format(msgspec.json.encode(value), indent=2) + b"\n")


class LogWriter:
    """Messages as gzipped JSON lines. The same messages give the same bytes."""

    def __init__(self, path: Path) -> None:
        self._file = gzip.GzipFile(path, "wb", compresslevel=1, mtime=0)
        self._encoder = msgspec.json.Encoder()
        self._pending: list[Event | Fact | Traffic] = []

    def write(self, message: Event | Fact | Traffic) -> None:
        """Append one message."""
        self._pending.append(message)
        if len(self._pending) >= _BUFFERED_MESSAGES:
            self._flush()

    def close(self) -> None:
        """Finish the file."""
        if self._pending:
            self._flush()
        self._file.close()

    def _flush(self) -> None:
        self._file.write(self._encoder.encode_lines(self._pending))
        self._pending.clear()


def read_run(folder: Path) -> RunInfo:
    """The settings of the run in a folder."""
    path = _existing(folder, RUN)
    what = "damaged"
    try:
        version = msgspec.json.decode(path.read_bytes(), type=_Version).v
        if FORMAT_VERSION <= version <= SUMO_VERSION:
            what = f"damaged, as a file of format version {version}"
            info = msgspec.json.decode(path.read_bytes(), type=RunInfo)
            info.settings = as_stored(info.settings, msgspec.json.decode(path.read_bytes())["settings"])
            return info
    except (msgspec.DecodeError, UnicodeDecodeError, InputError) as error:
        raise InputError(f"{path} is {what}: {error}") from None
    raise InputError(f"{path} has format version {version}; this Hailgrid reads up to version {SUMO_VERSION}")


def read_events(folder: Path) -> Iterator[OrderEvent | DriverEvent]:
    """Every event sent but the positions, in the order sent."""
    return _read_log(_existing(folder, EVENTS), OrderEvent | DriverEvent)


def read_records(folder: Path) -> Iterator[OrderRecord | Advice]:
    """Every record and piece of advice, in the order received."""
    return _read_log(_existing(folder, RECORDS), OrderRecord | Advice)


def read_trips(folder: Path) -> Iterator[Trip]:
    """Every message of the trips topic in a run with mishaps, in the order received."""
    return _read_log(_existing(folder, TRIPS), Trip)


def read_truth(folder: Path) -> Iterator[Fact]:
    """What really happened in a run with mishaps."""
    return _read_log(_existing(folder, TRUTH), Fact)


def read_traffic(folder: Path) -> dict[int, Traffic]:
    """The traffic models that the dispatcher used, by version. A run that used none has no such file."""
    path = folder / TRAFFIC
    models = {traffic.version: traffic for traffic in _read_log(path, Traffic)} if path.is_file() else {}
    try:
        for traffic in models.values():
            check_traffic(traffic)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return models


def _existing(folder: Path, name: str) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the --out of a run")
    if not (folder / name).is_file():
        raise InputError(f"{folder} has no {name}; give the --out of simulate, sumo, replay or demo")
    return folder / name


def _read_log(path: Path, kinds: Any) -> Iterator[Any]:
    decoder, number = msgspec.json.Decoder(kinds), 1
    try:
        with gzip.open(path) as file:
            for line in file:
                yield decoder.decode(line)
                number += 1
    except (msgspec.DecodeError, UnicodeDecodeError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged at line {number}: {error}") from None
