"""What to compare: contenders, and the cases that each of them runs."""

import dataclasses
import itertools
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hailgrid.errors import InputError
from hailgrid.grid import MAX_ZONES
from hailgrid.policies import Traits, check_policy, load_policy
from hailgrid.settings import Settings
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.workload import Workload

HINDSIGHT = "hindsight"
MAX_RUNS = 100_000

_FIXED = ("policy", "seed", "roads", "cities")
_FIELDS = {
    spec.metadata["flag"].split()[0][2:]: spec.name
    for spec in dataclasses.fields(Settings)
    if "flag" in spec.metadata and spec.name not in _FIXED
}
"""Each flag that may differ between runs, and its field."""


@dataclass(frozen=True)
class Case:
    """One problem that every contender solves. Cases with the same `setting` are samples of one figure."""

    setting: tuple[tuple[str, str], ...]
    settings: Settings
    partitions: int = 1
    fleet: int | None = None
    """In place of the workload's drivers."""
    workload: Workload | None = None
    """In place of the one that the cases share."""
    add_cars: int = 0
    """To the workload's drivers or the `fleet`. Each seed draws its own."""


@dataclass(frozen=True)
class Contender:
    """A policy, with the flags and options that are its own."""

    name: str
    policy: str
    changes: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Contender":
        """Read `POLICY` or `POLICY:NAME=VALUE:...`, such as `batch:window=60`."""
        policy, *parts = (part.strip() for part in text.split(":"))
        pairs = [part.partition("=") for part in parts]
        if not all(name and value for name, _, value in pairs):
            raise InputError(f"--policies {text!r} is not POLICY or POLICY:NAME=VALUE")
        return cls(text.strip(), policy, {_flag(name): value for name, _, value in pairs})

    def settings(self, shared: Settings) -> Settings:
        """The shared settings, less the options that this policy does not have, with its own changes."""
        options = {name: value for name, value in shared.options.items() if name in option_names(self.policy)}
        settings = dataclasses.replace(shared, policy=self.policy, options=options)
        for name, value in self.changes.items():
            settings = _changed(settings, name, value)
        return settings


def option_names(policy: str) -> set[str]:
    """What `--set` may change in a policy."""
    options = None if policy == HINDSIGHT else Traits.of(load_policy(policy)).Options
    return {spec.name for spec in dataclasses.fields(options)} if options else set()


def parse_contenders(text: str) -> list[Contender]:
    """Read a list with commas. Hindsight is left out, because it is always run."""
    names = dict.fromkeys(name.strip() for name in text.split(",") if name.strip() not in ("", HINDSIGHT))
    if not names:
        raise InputError("--policies names no policy besides hindsight; give a list such as nearest,batch")
    contenders = [Contender.parse(name) for name in names]
    if any(contender.policy == HINDSIGHT for contender in contenders):
        raise InputError("hindsight takes no settings of its own; use --vary")
    return contenders


def plan_cases(
    settings: Settings,
    partitions: int,
    seeds: int,
    vary: Sequence[str],
    contenders: Sequence[Contender],
    add_cars: int = 0,
) -> list[Case]:
    """A case for each seed and each combination of `NAME=A,B,...`. Every run's settings are checked."""
    axes = dict(map(_axis, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names a setting twice")
    if add_cars and "add-cars" in axes:
        raise InputError("give --add-cars or --vary add-cars, not both")
    runs = seeds * (len(contenders) + 1)
    for values in axes.values():
        runs *= len(values)
    if runs > MAX_RUNS:
        raise InputError(f"that makes {runs:,} runs; the limit is {MAX_RUNS:,}")
    cases = []
    for chosen in itertools.product(*axes.values()):
        case = Case(tuple(zip(axes, chosen, strict=True)), settings, partitions, add_cars=add_cars)
        for name, value in case.setting:
            case = _varied(case, name, value)
        check_contenders(case.settings, contenders)
        for seed in range(settings.seed, settings.seed + seeds):
            cases.append(dataclasses.replace(case, settings=dataclasses.replace(case.settings, seed=seed)))
    return cases


def check_contenders(settings: Settings, contenders: Sequence[Contender]) -> None:
    """Refuse an unknown policy, a bad value, or an option that no contender has."""
    for contender in contenders:
        check_policy(contender.settings(settings))
    known = set().union(*(option_names(contender.policy) for contender in contenders))
    for name in settings.options.keys() - known:
        choices = ", ".join(("fleet", "add-cars", "partitions", *_FIELDS, *sorted(known)))
        raise InputError(
            f"{name!r} is neither a setting nor an option of these policies; choose from {choices}"
        )


def _flag(name: str) -> str:
    return name.strip().lstrip("-").lower().replace("_", "-")


def _axis(text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    values = [value.strip() for value in listed.split(";" if ";" in listed else ",") if value.strip()]
    if not values or not _flag(name):
        raise InputError(f"--vary {text!r} is not NAME=A,B,...")
    return _flag(name), list(dict.fromkeys(values))


def _varied(case: Case, name: str, text: str) -> Case:
    if name == "fleet":
        return dataclasses.replace(case, fleet=FleetOptions(size=_parsed(int, name, text)).size)
    if name == "add-cars":
        return dataclasses.replace(case, add_cars=FleetOptions(add_cars=_parsed(int, name, text)).add_cars)
    if name == "partitions":
        if not 1 <= (partitions := _parsed(int, name, text)) <= MAX_ZONES:
            raise InputError(f"partitions must be from 1 to {MAX_ZONES}, not {text}")
        return dataclasses.replace(case, partitions=partitions)
    return dataclasses.replace(case, settings=_changed(case.settings, name, text))


def _changed(settings: Settings, name: str, text: str) -> Settings:
    """With one flag changed or, if there is no such flag, one option of the policy."""
    if name in _FIXED:
        raise InputError(f"{name} cannot be changed that way; use --policies, --seeds, --roads or --cities")
    if name not in _FIELDS:
        value = float(_TRUTHS[text.lower()]) if text.lower() in _TRUTHS else _parsed(float, name, text)
        return dataclasses.replace(settings, options={**settings.options, name.replace("-", "_"): value})
    hint = typing.get_type_hints(Settings)[_FIELDS[name]]
    kind = (typing.get_args(hint) or (hint,))[0]
    return dataclasses.replace(settings, **{_FIELDS[name]: _parsed(kind, name, text)})


_TRUTHS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def _parsed(kind: type, name: str, text: str) -> Any:
    try:
        return _TRUTHS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        wanted = {bool: "on or off", int: "a whole number"}.get(kind, "a number")
        raise InputError(f"{name} must be {wanted}, not {text!r}") from None
