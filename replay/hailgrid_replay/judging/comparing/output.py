"""A comparison as a table, CSV files and a chart."""

import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from hailgrid_replay.judging.comparing.figures import OUTCOMES, Averages, Estimate, any_reassigns, measures_of
from hailgrid_replay.judging.comparing.running import Run
from hailgrid_replay.reading.tables import write_csv
from hailgrid_replay.recording.files import FORMAT_VERSION
from hailgrid_replay.showing.charts import Panel, Series, draw_panels

RESULTS, RUNS, CHART = "compare.csv", "runs.csv", "compare.png"

_COLUMNS = {
    "cost s": ("mean_cost_s", 1, 1),
    "to hindsight": ("ratio_to_hindsight", 1, 3),
    "served %": ("served_share", 100, 1),
}
"""Heading: figure, scale, decimals. These are shown with their intervals."""
_ROUGH_COLUMNS = {
    "cost s": _COLUMNS["cost s"],
    "served %": _COLUMNS["served %"],
    "late s": ("lateness_mean_s", 1, 1),
}
_MOVE_COLUMNS = {"moves/order": ("moves_per_order", 1, 2), "wasted km": ("wasted_km", 1, 0)}
_SHARING_COLUMNS = {"trips Gini": ("trips_gini", 1, 2)}
_PANELS = (
    ("mean_cost_s", "Mean cost", "seconds"),
    ("ratio_to_hindsight", "Cost over hindsight's", "ratio"),
    ("served_share", "Served", "share of orders"),
    ("wait_p50_s", "Order to pickup, median", "seconds"),
    ("wait_p90_s", "Order to pickup, 90th percentile", "seconds"),
    ("pickup_p90_s", "Assignment to pickup, 90th percentile", "seconds"),
    ("no_wait", "No wait", "orders"),
    ("waited_and_matched", "Waited and matched", "orders"),
    ("waited_and_quit", "Waited and quit", "orders"),
    ("trips_gini", "Trips among drivers", "Gini index"),
    ("takings_gini", "Takings among drivers", "Gini index"),
    ("longest_idle_mean_s", "A driver's longest idle spell, mean", "seconds"),
)


def setting_name(setting: Sequence[tuple[str, str]]) -> str:
    """Such as `window=12, fleet=300`."""
    return ", ".join(f"{name}={value}" for name, value in setting)


def table_lines(results: Sequence[Averages]) -> list[str]:
    """A block of rows for each setting."""
    columns = _ROUGH_COLUMNS if "lateness_mean_s" in results[0].figures else _COLUMNS
    columns = columns | _MOVE_COLUMNS if "wasted_km" in results[0].figures else columns
    if any(not math.isnan(result.figures["trips_gini"].mean) for result in results):
        columns = columns | _SHARING_COLUMNS
    header = ["policy", *columns, "wait p50/p90", "pickup p50/p90", "no wait/matched/quit %"]
    rows = [_cells(result, columns) for result in results]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]

    def line(cells: list[str]) -> str:
        return "  ".join([cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])])

    lines = [line(header)]
    for setting, block in groupby(zip(results, rows, strict=True), key=lambda pair: pair[0].setting):
        lines += ["", setting_name(setting)] if setting else []
        lines += (line(cells) for _, cells in block)
    return lines


def shown(estimate: Estimate, scale: float = 1, decimals: int = 1) -> str:
    """A mean with its interval, if it has one."""
    if math.isnan(estimate.mean):
        return "-"
    mean = f"{estimate.mean * scale:.{decimals}f}"
    return mean if math.isnan(estimate.margin) else f"{mean} ±{estimate.margin * scale:.{decimals}f}"


def _cells(result: Averages, columns: dict[str, tuple[str, int, int]]) -> list[str]:
    def means(names: Sequence[str], scale: float = 1) -> str:
        return "/".join(shown(Estimate(result.figures[name].mean, math.nan), scale, 0) for name in names)

    return [
        result.contender,
        *(shown(result.figures[name], scale, decimals) for name, scale, decimals in columns.values()),
        means(("wait_p50_s", "wait_p90_s")),
        means(("pickup_p50_s", "pickup_p90_s")),
        means(OUTCOMES, 100 / max(result.orders, 1)),
    ]


def write_tables(out: Path, results: Sequence[Averages], runs: Sequence[Run]) -> None:
    """`compare.csv`, with a `_ci95` column beside each figure, and `runs.csv`, with every run."""
    names, moves = [name for name, _ in results[0].setting], any_reassigns(runs)
    figures = [f"{name}{suffix}" for name in results[0].figures for suffix in ("", "_ci95")]
    write_csv(
        out / RESULTS,
        ["policy", *names, "runs", "orders", *figures, "v"],
        (
            [
                *(result.contender, *dict(result.setting).values(), result.runs, result.orders),
                *(
                    None if math.isnan(value) else round(value, 6)
                    for pair in result.figures.values()
                    for value in pair
                ),
                FORMAT_VERSION,
            ]
            for result in results
        ),
    )
    write_csv(
        out / RUNS,
        ["policy", *names, "seed", "orders", "hindsight_cost_s", *measures_of(runs[0], moves=moves), "v"],
        (
            [
                *(run.contender, *dict(run.case.setting).values(), run.case.settings.seed),
                *(
                    run.summary["orders"],
                    run.hindsight_cost_s,
                    *measures_of(run, moves=moves).values(),
                    FORMAT_VERSION,
                ),
            ]
            for run in runs
        ),
    )


def series_of(
    results: Sequence[Averages], figure: str, xs: Sequence[float] | Sequence[str]
) -> dict[str, Series]:
    """A series for each contender, from results that have one setting for each of `xs`."""
    estimates: dict[str, list[Estimate]] = {}
    for result in results:
        estimates.setdefault(result.contender, []).append(result.figures[figure])
    return {
        name: Series(
            xs, [mean for mean, _ in some], [0.0 if math.isnan(margin) else margin for _, margin in some]
        )
        for name, some in estimates.items()
    }


def draw_chart(out: Path, results: Sequence[Averages]) -> None:
    """Lines if one number was varied, and otherwise bars."""
    settings = list(dict.fromkeys(result.setting for result in results))
    try:
        numbers = [float(value) for ((_, value),) in settings] if len(settings) > 1 else []
    except ValueError:
        numbers = []
    bars = not numbers or numbers not in (sorted(numbers), sorted(numbers, reverse=True))
    xs = [setting_name(setting) for setting in settings] if bars else numbers
    panels = [
        Panel(title, "" if bars else settings[0][0][0], unit, series_of(results, figure, xs), bars)
        for figure, title, unit in _PANELS
        if any(not math.isnan(result.figures[figure].mean) for result in results)
    ]
    draw_panels(out / CHART, panels)
