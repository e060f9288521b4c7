"""Policies by name: the built-in ones, and those that other packages register."""

import dataclasses
import math
from functools import partial
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar, cast

from hailgrid.areas import open_areas
from hailgrid.cities import city_settings
from hailgrid.errors import InputError
from hailgrid.grid.choice import check_apart
from hailgrid.packing import unpack
from hailgrid.policies.interface import PolicyFactory
from hailgrid.policies.traits import Traits
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings

ENTRY_POINT_GROUP = "hailgrid.policies"

_BUILT_IN = {
    "nearest": "nearest:Nearest",
    "batch": "batch:Batch",
    "multi-req": "multi_req:MultiReq",
    "lookahead": "lookahead:Lookahead",
    "nadap": "nadap:Nadap",
    "lp-matcher": "lp_matcher:LpMatcher",
    "dmdqn": "delaying:Dmdqn",
    "earliest": "earliest:Earliest",
    "max-margin": "max_margin:MaxMargin",
    "hitch": "hitch:Hitch",
    "pool-insertion": "pooling:PoolInsertion",
    "pool-greedy": "pooling:PoolGreedy",
    "pool-bm": "pooling:PoolBm",
    "pool-pbm": "pooling:PoolPbm",
    "pool-least-delay": "pooling:PoolLeastDelay",
    "delivery": "delivery:Delivery",
}

_Options = TypeVar("_Options")


def policy_names() -> list[str]:
    """Every name that `load_policy` accepts."""
    return [*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - _BUILT_IN.keys())]


def load_policy(name: str) -> PolicyFactory:
    """The factory registered under a name. An unknown name, or one that fails to load, raises `InputError`."""
    if name in _BUILT_IN:
        module, attribute = _BUILT_IN[name].split(":")
        return cast(PolicyFactory, getattr(import_module(f"hailgrid.policies.{module}"), attribute))
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.name.lower() == name:
            try:
                return cast(PolicyFactory, entry.load())
            except (ImportError, AttributeError) as error:
                raise InputError(f"policy {name!r} ({entry.value}) could not be loaded: {error}") from error
    if name == "hindsight":
        raise InputError("policy 'hindsight' needs the future, so only simulate and compare can run it")
    raise InputError(f"there is no policy {name!r}; choose from {', '.join(policy_names())}")


def name_of(policy: PolicyFactory, named: str) -> str:
    """What a run calls a policy that was passed as a class, and stands in for the one that the settings have `named`.

    It keeps that name if it is that policy or a subclass. Otherwise it has its own built-in name, or else its path.
    """
    classes = policy.__mro__ if isinstance(policy, type) else (type(policy),)
    ours = [f":{each.__name__}" for each in classes if each.__module__.startswith("hailgrid.policies.")]
    if named in _BUILT_IN and _BUILT_IN[named].endswith(tuple(ours)):
        return named
    module, name = getattr(policy, "__module__", ""), getattr(policy, "__name__", classes[0].__name__)
    is_ours = module.startswith("hailgrid.policies.")
    return next(
        (key for key, path in _BUILT_IN.items() if is_ours and path.endswith(f":{name}")), f"{module}.{name}"
    )


def read_options(kind: type[_Options], settings: Settings) -> _Options:
    """A policy's options, with what `--set` changed.

    Args:
        kind: A dataclass of numbers. Each value takes the type of its default.
        settings: Its `options` are the changes.

    Raises:
        InputError: If an option is unknown, negative, not finite, or a fraction where a whole number is due.
    """
    defaults = {spec.name: spec.default for spec in dataclasses.fields(cast(Any, kind))}
    values = {}
    for name, value in settings.options.items():
        if name not in defaults:
            known = f"it has {', '.join(defaults)}" if defaults else "it has none"
            raise InputError(f"policy {settings.policy!r} has no option {name!r}; {known}")
        if not math.isfinite(value) or value < 0:
            raise InputError(f"--set {name} must be a finite number, 0 or more, not {value}")
        if isinstance(defaults[name], int) and value != int(value):
            raise InputError(f"--set {name} must be a whole number, not {value}")
        values[name] = cast(Any, type(defaults[name]))(value)
    return kind(**values)


def read_weights(settings: Settings) -> bytes:
    """The content of the file that `--weights` named. Raises `InputError` if it was not given."""
    if settings.weights is None:
        raise InputError(f"policy {settings.policy!r} needs --weights FILE")
    return unpack(settings.weights, "weights")


def check_policy(settings: Settings) -> None:
    """Refuse an unknown policy or option, or flags that do not go together, before any work starts."""
    traits = Traits.of(load_policy(settings.policy))
    read_options(traits.Options, settings)
    if traits.check:
        traits.check(settings)
    check_apart(settings)
    city_settings(settings).map(partial(_check_city, traits))
    for flag, is_given in (("--reassign", settings.reassign), ("--fair-within", settings.fair_within_s)):
        if is_given and not traits.reassignable:
            raise InputError(f"policy {settings.policy!r} does not match by pickup time, so leave out {flag}")
    if settings.reassign and settings.reassign_saving_s < settings.fair_within_s:
        raise InputError(
            "--reassign would move orders back to the cars that --fair-within passed over; "
            f"give a --move-saving of at least {settings.fair_within_s:g}"
        )


def _check_city(traits: Traits, settings: Settings) -> None:
    Tariff(settings)
    if not traits.allows_ranks and (ranks := open_areas(settings.areas).ranks):
        raise InputError(
            f"policy {settings.policy!r} chooses a car by its route, and not by its turn, so --areas can have no "
            f"rank such as {ranks[0].name!r}"
        )
