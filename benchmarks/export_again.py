"""Whether a day that is exported and simulated has the mean wait that it had live.

Each live day goes through the service's recorder into SQLite. All but its first tenth is exported, and played with
the command that `export` prints. The replays have other seeds than the live day, so they share none of its luck.
"""

import json
import shlex
import tempfile
from collections.abc import Sequence
from contextlib import closing, redirect_stdout
from io import StringIO
from pathlib import Path
from statistics import fmean

from benchmarks import run_script
from benchmarks.live_days import FIRMS, WORLDS, LiveDay, live_day
from hailgrid.dispatcher import Step
from hailgrid.model import Event
from hailgrid_ops.cli import hailgrid
from hailgrid_ops.export.folder import export
from hailgrid_ops.export.span import Span
from hailgrid_service.records.database import Database
from hailgrid_service.records.offsets import note_cluster
from hailgrid_service.records.period import read_period
from hailgrid_service.records.recording import Said, store_news

_BATCH = 500


def main(
    worlds: tuple[str, ...] = WORLDS,
    firms: tuple[str, ...] = tuple(FIRMS),
    seeds: tuple[int, ...] = (0, 1, 2),
    replays: int = 1,
    policy: str = "lookahead",
) -> None:
    """With several --replays, each has its own seed, and their mean is judged."""
    print(
        "| World | Firm | Seed | Live wait | Replayed | Off by | Served, live | Replayed |\n"
        + "|---" * 8
        + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for world, firm, seed in ((w, f, s) for w in worlds for f in firms for s in seeds):
            if day := live_day(world, firm, seed, Path(scratch), policy):
                cells = compare(day, Path(scratch, f"{world}-{firm}-{seed}"), replays)
                print(f"| {world} | {firm} | {seed} | {' | '.join(cells)} |", flush=True)


def compare(day: LiveDay, folder: Path, replays: int) -> list[str]:
    """Record, export and replay a day."""
    span = Span(day.start + (day.end - day.start) / 10, day.end + 1)
    with closing(Database(folder / "records.sqlite")) as database:
        record(day, database)
        with read_period(database, span.start, span.end) as period:
            exported = export(period, span, folder / "export", span.end)
    assert exported.command is not None
    summaries = []
    for replay in range(replays):
        flags = ["--seed", str(1000 + replay), "--report-every", "15", "--out", str(folder / "run")]
        with redirect_stdout(StringIO()):
            hailgrid.main([*shlex.split(exported.command)[1:], *flags], standalone_mode=False)
        summaries.append(json.loads((folder / "run/summary.json").read_text()))
    live_s, again_s = exported.tally.waits_s.mean(), fmean(each["wait_s"]["mean"] for each in summaries)
    served = (
        len(exported.tally.carried) / len(exported.tally.rows),
        fmean(each["served_share"] for each in summaries),
    )
    return [
        f"{live_s:.0f} s",
        f"{again_s:.0f} s",
        f"{again_s / live_s - 1:+.1%}",
        *(f"{share:.1%}" for share in served),
    ]


def record(day: LiveDay, database: Database) -> None:
    """Play a day, and store what its dispatcher says as the service would."""
    news: list[Said] = []

    def store() -> None:
        with database.writing() as sql:
            store_news(sql, news, news[-1].time)
        news.clear()

    def watch(_: Sequence[Event], step: Step) -> None:
        news.extend((*step.trips, *step.drivers))
        if len(news) >= _BATCH:
            store()

    with database.writing() as sql:
        note_cluster(sql, "benchmark", day.settings, day.start)
    day.play(watch)
    if news:
        store()


if __name__ == "__main__":
    run_script(main)
