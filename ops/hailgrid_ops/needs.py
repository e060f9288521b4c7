"""What each flag needs in order to have an effect, and a warning for a flag that was typed without it.

Only the command line is judged, since variables and the settings file serve every command.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import click
from click.core import ParameterSource

from hailgrid.settings import Settings
from hailgrid_replay.playing.pace import FREE_RUNNING_SPEEDUP, parse_speedup
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS
from hailgrid_replay.reading.trace_options import TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.reading.traces import Report

Facts = Mapping[str, Any]
"""The value of each flag by its name; the `command`; and what the `trace` and the `drivers` had a use for."""


class Need(NamedTuple):
    """The `flags` have an effect only if `is_met`. A need that asks for a fact which is not known is taken as met."""

    flags: str
    is_met: Callable[[Facts], object]
    why: str
    """It may name a fact in braces."""


def _flags(kind: type[Any]) -> dict[str, str]:
    specs = dataclasses.fields(kind)
    return {spec.metadata["flag"].split()[0]: spec.name for spec in specs if "flag" in spec.metadata}


def _policy_among(*names: str, if_live: bool = False) -> Callable[[Facts], bool]:
    """Our other policies do not read the setting; a user's may. With `if_live`, a played world reads it too."""

    def reads(facts: Facts) -> bool:
        policy = facts["--policy"]
        if policy in " ".join(names).split() or (if_live and not _is_live(facts)):
            return True
        if policy in ("hindsight", *SUMO_DISPATCHERS):
            return False
        from hailgrid.policies import load_policy  # Late, because it loads Numba.

        return not getattr(load_policy(policy), "__module__", "").startswith("hailgrid.policies.")

    return reads


def _is_live(facts: Facts) -> bool:
    """Whether the orders are real ones, and not a trace's."""
    return facts["command"] in ("up", "worker", "set")


def _has_trace(facts: Facts) -> bool:
    return bool(facts["--city"] if _is_live(facts) else facts["path"])


def _used(name: str, *flags: str) -> Callable[[Facts], bool]:
    """The files had a use for this, or else one of these other flags may have."""
    return lambda facts: name in facts["trace"] | facts["drivers"] or any(facts[flag] for flag in flags)


def _prices(name: str) -> Callable[[Facts], bool]:
    """The demo's console takes orders too."""
    return lambda facts: _is_live(facts) or facts["command"] == "demo" or name in facts["trace"]


def _counts_time(facts: Facts) -> bool:
    drivers = set() if facts["--driver-time-unit"] else facts["drivers"]
    return "time_unit" in facts["trace"] | drivers


def _sends_positions(facts: Facts) -> bool:
    moving = ("--fleet", "--roam", "--to-ranks", "--reposition", "--world-traffic")
    return not facts["path"] or facts["--mishaps"] is not None or any(facts[flag] for flag in moving)


def _is_foreseeable(facts: Facts) -> bool:
    is_rough = facts["--mishaps"] is not None or facts["--world-traffic"]
    return not is_rough and facts["--traffic"] in ("learn", "fixed")


def _is_in_lockstep(facts: Facts) -> bool:
    return not facts["--find-limit"] and parse_speedup(facts["--speedup"]) > FREE_RUNNING_SPEEDUP


_POOLING_IN_ROUNDS = "delivery pool-greedy pool-bm pool-pbm pool-least-delay"
_POOLING = f"{_POOLING_IN_ROUNDS} pool-insertion sumo-greedy-shared sumo-route-extension"
_FORESEEING = "lookahead multi-req lp-matcher dmdqn delivery"
_FARES = "--fare-base --fare-per-km --fare-per-min"
_OF_MOVES = "--move-saving --max-moves --move-delay --move-cutoff"
_OF_DRIVERS = "--driver-columns --driver-sheet --driver-crs --driver-time-unit --driver-where"
_OF_THE_SERVICE = (
    "--service-port --database --public-url --keep-days --keep-personal-days --requests-per-second "
    "--webhooks-to-private --geocoder"
)

NEEDS = (
    # The policy
    Need("--policy --weights", lambda f: f["command"] != "train", "training starts afresh"),
    Need("--weights", _policy_among("dmdqn"), "policy {--policy} takes none"),
    Need(
        "--window",
        _policy_among("batch dmdqn hitch", _POOLING_IN_ROUNDS, *SUMO_DISPATCHERS),
        "policy {--policy} has no rounds",
    ),
    Need("--base-fee", _policy_among(_POOLING), "policy {--policy} does not pool"),
    Need("--max-detour", _policy_among(_POOLING, "hitch"), "policy {--policy} does not pool"),
    Need("--patience", _policy_among(_FORESEEING, if_live=True), "policy {--policy} does not read it"),
    Need(
        "--lost-cost",
        _policy_among(_FORESEEING, "batch nadap", if_live=True),
        "policy {--policy} does not read it",
    ),
    # Other settings
    Need(_OF_MOVES, lambda f: f["--reassign"], "it needs --reassign"),
    Need("--away-after", lambda f: f["--accept-within"], "no offer can be missed without --accept-within"),
    Need(
        "--confidence",
        lambda f: f["--traffic"] != "fixed" or f["--cities"],
        "times are certain under --traffic fixed",
    ),
    Need(f"{_FARES} --surge-cap", lambda f: not f["--tariff"], "the --tariff file takes its place"),
    Need("--border", lambda f: f["--partitions"] != 1, "one zone has no borders; give --partitions"),
    # The fleet and its world
    Need("--report-every", _sends_positions, "cars send no positions without --fleet, --roam or --mishaps"),
    Need("--bearing", lambda f: str(f["--roads"]).lower() != "none", "it matters only on roads"),
    Need("--hindsight", _is_foreseeable, "hindsight cannot foresee mishaps or traffic"),
    # The files
    Need(" ".join(_flags(TraceOptions)), _has_trace, "no trace is read"),
    Need(_OF_DRIVERS, lambda f: f.get("--drivers"), "no --drivers file is read"),
    Need("--zones", _used("zones"), "the trace has no zone ids that need it"),
    Need("--nodes", _used("nodes"), "the files have no node ids"),
    Need("--roads", lambda f: f["command"] != "inspect" or _used("nodes")(f), "the files have no node ids"),
    Need("--crs", _used("crs"), "the files have no coordinates, and a --zones file names its own system"),
    Need("--date", _used("date"), "the times have their dates; --from and --to take a part"),
    Need("--date-order", _used("date_order", "--from", "--to"), "no date can be read in two ways"),
    Need("--time-unit", _counts_time, "no time is a count from zero"),
    Need(
        "--driver-time-unit", lambda f: "time_unit" in f["drivers"], "no driver's time is a count from zero"
    ),
    Need("--sheet", lambda f: "sheet" in f["trace"], "the trace has no sheets to choose from"),
    Need(
        "--driver-sheet", lambda f: "sheet" in f["drivers"], "the drivers file has no sheets to choose from"
    ),
    Need("--encoding", _used("encoding", "--zones", "--nodes"), "the files are not plain text"),
    Need("--driven --spread", _used("trips"), "the trace holds GPS fixes, and not trips"),
    Need("--occupied", lambda f: "fixes" in f["trace"], "the trace holds trips, and not GPS fixes"),
    Need("--max-gap", _used("fixes"), "the files hold no GPS fixes"),
    Need(_FARES, _prices("fares"), "every order has a price"),
    Need("--surge-cap", _prices("surge"), "every order has a price once it is read"),
    # Single commands
    Need(_OF_THE_SERVICE, lambda f: f["--serve"], "it needs --serve"),
    Need("--web-host", lambda f: f["--web-port"], "it needs --web-port"),
    Need("--tiles-credit", lambda f: f["--tiles"], "it needs --tiles"),
    Need(
        "--sasl-mechanism", lambda f: "SASL" in f["--security-protocol"].upper(), "the protocol is not SASL"
    ),
    Need("--step", _is_in_lockstep, "the replay does not go in lockstep"),
    Need("--duration", lambda f: f["command"] != "demo" or not f["path"], "a TRACE has its own length"),
    Need("--workers", lambda f: not f["--cluster"], "the cluster of --cluster has its own"),
    Need("--time-limit", lambda f: f["--method"] in ("best", "exact", "bound"), "{--method} does not search"),
)


def flag_values() -> dict[str, Any]:
    """The running command's values, by the name of their flag or argument."""
    context = click.get_current_context()
    return {
        each.opts[0]: context.params[each.name]
        for each in context.command.params
        if each.name in context.params
    }


def warn_of_idle_flags(
    runs: Iterable[Settings] = (),
    reports: "Sequence[Report | None]" = (),
    *,
    varied: Mapping[str, Any] | None = None,
    only: Iterable[str] | None = None,
) -> None:
    """Say once, on standard error, which of the typed flags have no effect, and why.

    A command calls it again whenever it knows more.

    Args:
        runs: The settings as they will really be. A flag is idle only if it is so under all of them.
        reports: Those of the trace and of the drivers, once they are read.
        varied: Flags that `--vary` gives, each with one of its values. They count as typed from now on.
        only: Flags to judge in place of the typed ones, such as those of one contender.
    """
    context = click.get_current_context(silent=True)
    if context is None:
        return
    settings, varied = _flags(Settings), context.meta.setdefault("varied", {}) | dict(varied or {})
    context.meta["varied"] = varied
    facts = {name: value for name, value in (flag_values() | varied).items() if name not in settings}
    if facts.get("--vary") and not varied:
        return  # The command has yet to say what its runs will be.
    facts["command"] = (context.command_path.split()[1:] or [str(context.command.name)])[0]
    if reports:
        trace, drivers, *_ = (*(report.used if report else frozenset() for report in reports), frozenset())
        facts |= {"trace": trace, "drivers": drivers}
    cases = [facts | {flag: getattr(run, name) for flag, name in settings.items()} for run in runs] or [facts]
    told = context.meta.setdefault("idle flags", set())
    for flag in [*_typed(context), *varied] if only is None else only:
        reasons = [_why_idle(flag, case) for case in cases]
        if all(reasons) and flag not in told:
            told.add(flag)
            click.echo(f"Warning: {flag} has no effect: {'; '.join(dict.fromkeys(reasons))}.", err=True)


def _typed(context: click.Context) -> list[str]:
    """A switch that is turned off is left out, since that may be just what it would be anyway."""
    return [
        each.opts[0]
        for each in context.command.params
        if context.get_parameter_source(str(each.name)) is ParameterSource.COMMANDLINE
        and context.params.get(str(each.name)) is not False
    ]


def _why_idle(flag: str, facts: Facts) -> str:
    for need in NEEDS:
        try:
            if flag in need.flags.split() and not need.is_met(facts):
                return need.why.format_map(facts)
        except KeyError:
            continue
    return ""
