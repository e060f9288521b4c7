"""Fills `templates/report.html` from the files of a run."""

import dataclasses
import json
import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import jinja2
import numpy as np
from jinja2.bccache import Bucket
from platformdirs import user_cache_path

from hailgrid.cities_file import open_cities
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.kernel import Floats
from hailgrid.packing import with_labels
from hailgrid_map.words import duration
from hailgrid_replay.reading.trace_options import timezone_named
from hailgrid_replay.recording.files import REPORT, STATUSES, SUMMARY, RunInfo, read_run
from hailgrid_replay.showing.report import columns
from hailgrid_replay.showing.report.demand_map import demand_map
from hailgrid_replay.showing.report.orders import read_orders
from hailgrid_replay.showing.report.predictions import predictions

_KINDS = (*STATUSES, "unresolved")
_LAST_DATE = 2e11


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Compiling them takes a twentieth of a short run. Where nothing can be written, that is done each time."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().load_bytecode(bucket)


TEMPLATES = jinja2.Environment(
    bytecode_cache=_CompiledTemplates(str(user_cache_path("hailgrid") / "templates")),
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {
    "as": format,
    "duration": duration,
    "percent": "{:.2%}".format,
    "px": "{:.1f}".format,
    "words": lambda name: name.replace("_", " "),
    "zip": zip,
}


def write_report(out_dir: Path) -> Path:
    """Write `report.html` into `out_dir`, the folder of a finished run, and return its path.

    Raises `InputError` if the run did not finish, or one of its files is damaged.
    """
    run = read_run(out_dir)
    try:
        summary = json.loads((out_dir / SUMMARY).read_bytes())
    except (FileNotFoundError, ValueError):
        raise InputError(f"{out_dir} has no readable {SUMMARY}; did the run finish?") from None
    orders, zone = read_orders(out_dir), _timezone(run)
    dated = (orders.time >= 0) & (orders.time < _LAST_DATE)
    times, waits_s = orders.time[dated], orders.wait_s[np.isfinite(orders.wait_s)]
    page = TEMPLATES.get_template("report.html").render(
        summary=summary,
        kinds=_KINDS,
        period=len(times) and _period(times, zone),
        over_time=len(times) and columns.over_time(times, orders.status[dated], _KINDS, zone),
        waits=len(waits_s) and columns.waits(waits_s),
        map=demand_map(orders, Grid(run.grid)),
        predictions=run.has_truth and predictions(out_dir),
        lost_wait_s=run.lost_wait_s,
        lost_cost_s=run.settings.lost_cost_s,
        flags=_flags(run),
    )
    path = out_dir / REPORT
    path.write_bytes(f"{page}\n".encode())
    return path


def _timezone(run: RunInfo) -> tzinfo:
    try:
        return timezone_named(run.timezone)
    except InputError:  # A fixed offset.
        return UTC


def _period(times: Floats, zone: tzinfo) -> str:
    first, last = (datetime.fromtimestamp(float(time), zone) for time in (times.min(), times.max()))
    end = f"{last:%H:%M}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M}"
    return f"{first:%Y-%m-%d %H:%M} to {end}, {zone}"


def _flags(run: RunInfo) -> list[tuple[str, str, bool]]:
    """Each setting's flag and value, and whether it was changed from the default."""
    entries: list[tuple[str, object, bool]] = [("--partitions", run.grid.zones, run.grid.zones != 1)]
    entries += [
        (flag, value, True)
        for flag, value in (("--fleet", run.fleet), ("--to-ranks" if run.to_ranks else "--roam", run.roam))
        if value
    ]
    if run.mishaps and run.mishaps.traffic:
        entries.append(("--world-traffic", Path(run.mishaps.traffic).name, True))
    for spec in dataclasses.fields(run.sumo) if run.sumo else ():
        value = getattr(run.sumo, spec.name)
        entries.append((spec.metadata["flag"].split()[0], value, value != spec.default))
    values = with_labels(dataclasses.asdict(run.settings))
    values["cities"] = ", ".join(city.name for city in open_cities(run.settings.cities)) or None
    for spec in dataclasses.fields(run.settings):
        if "flag" in spec.metadata:
            value = values[spec.name]
            shown = _network_name(value) if spec.name in ("roads", "traffic") and value else value
            entries.append((spec.metadata["flag"].split()[0], shown, value != spec.default))
    entries += [(f"--set {name}", value, True) for name, value in sorted(run.settings.options.items())]
    return [(flag, _value(value), changed) for flag, value, changed in entries]


def _network_name(path: str) -> str:
    """The folder is this machine's own business, and a file in the cache is named by a digest."""
    return re.sub(r"^([0-9a-f]{8})[0-9a-f]{24}\.roads$", r"network \1", Path(path).name)


def _value(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "not set" if value is None else str(value).removesuffix(".0")
