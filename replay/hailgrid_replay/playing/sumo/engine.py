"""Starting SUMO, and choosing who dispatches in it. A process can run only one SUMO at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import libsumo

from hailgrid.errors import HailgridError, InputError
from hailgrid.policies.registry import read_options
from hailgrid.settings import Settings
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions

TAXI_TYPE = "taxi"
POOLING_DISPATCHERS = ("sumo-greedy-shared", "sumo-route-extension")
TRIPINFO, STOPINFO = "tripinfo.xml", "stopinfo.xml"

_FLAGS = {
    "--no-step-log": "true",
    "--no-warnings": "true",
    "--xml-validation": "never",  # Or SUMO may fetch a schema.
    "--xml-validation.net": "never",
    "--ignore-route-errors": "true",  # A dispatch can leave a gap in the part of a route that is already driven.
    "--tripinfo-output.write-unfinished": "true",
    "--stop-output.write-unfinished": "true",
    "--ride.stop-tolerance": "1",  # By default a rider gets into a taxi that stops for another 10 m away.
    "--ignore-junction-blocker": "30",  # Cars edge past one that is stuck in a junction, so no ring of them locks.
    "--collision.action": "none",  # That counts as a collision, for which SUMO would move the car far on.
    "--device.rerouting.adaptation-interval": "10",  # Routes follow the traffic of the last three minutes.
    "--device.rerouting.adaptation-steps": "18",
}
_ERRORS = (libsumo.TraCIException, libsumo.FatalTraCIError)


@dataclass(frozen=True)
class SumoDispatchOptions:
    """What `--set` can change of SUMO's own dispatchers."""

    follow_traffic: int = 1
    """With 0, it compares taxis by the speed limits and not by recent travel times."""
    abs_loss_s: float = 300.0
    """Under `sumo-greedy-shared`, the most that sharing may delay a rider."""
    rel_loss: float = 0.2
    """The same, as a share of the direct ride."""


def dispatch_flags(settings: Settings, partitions: int) -> dict[str, str]:
    """The flags that make SUMO dispatch by one of its own algorithms, or leave that to us.

    Raises `InputError` for a setting that SUMO's dispatchers cannot honour.
    """
    if settings.policy not in SUMO_DISPATCHERS:
        return {"--device.taxi.dispatch-algorithm": "traci"}
    for flag, given in (
        ("--reposition", settings.reposition),
        ("--partitions", partitions > 1),
        ("--fair-within", settings.fair_within_s > 0),
        ("--reassign", settings.reassign and settings.policy in POOLING_DISPATCHERS),
    ):
        if given:
            raise InputError(f"policy {settings.policy!r} is SUMO's own, and has no {flag}")
    if (period_s := settings.window_s or 1) != int(period_s):
        raise InputError(f"SUMO dispatches at whole seconds, so --window cannot be {period_s:g}")
    options = read_options(SumoDispatchOptions, settings)
    return {
        "--device.taxi.dispatch-algorithm": SUMO_DISPATCHERS[settings.policy],
        "--device.taxi.dispatch-period": str(int(period_s)),
        "--device.taxi.dispatch-algorithm.params": (
            f"routingMode:{min(options.follow_traffic, 1)},"
            f"absLossThreshold:{options.abs_loss_s},relLossThreshold:{options.rel_loss}"
        ),
    }


@contextmanager
def running_sumo(
    net: Path, scratch: Path, settings: Settings, options: SumoOptions, flags: dict[str, str]
) -> Iterator[None]:
    """Have SUMO run on a net. Its output in the folder `scratch` is whole once the block has ended."""
    (scratch / "types.xml").write_text(_taxi_type(settings, options))
    if "," in str(net):
        raise InputError(f"SUMO takes a comma to separate two files, so it cannot open {net}")
    flags = {
        **_FLAGS,
        **flags,
        "--net-file": str(net),
        "--additional-files": str(scratch / "types.xml"),
        "--tripinfo-output": str(scratch / TRIPINFO),
        "--stop-output": str(scratch / STOPINFO),
        "--seed": str(settings.seed % 2**31),
    }
    try:
        libsumo.start(["sumo", *(word for pair in flags.items() for word in pair)])
    except _ERRORS as error:
        raise InputError(f"SUMO cannot load {net}: {str(error).strip()}") from None
    try:
        yield
    except _ERRORS as error:
        raise HailgridError(f"SUMO failed: {str(error).strip()}") from error
    finally:
        libsumo.close()


def _taxi_type(settings: Settings, options: SumoOptions) -> str:
    """Taxis stop and idle off the carriageway, so they block nobody.

    A drop-off takes no time, because SUMO's dispatchers would cut it short with the next order.
    """
    swaps = settings.reassign and settings.policy in SUMO_DISPATCHERS
    parameters = {
        "has.taxi.device": "true",
        "has.rerouting.device": "true",
        "device.taxi.parking": "true",
        "device.taxi.pickUpDuration": options.boarding_s,
        "device.taxi.dropOffDuration": 0,
        **({"device.taxi.swapGroup": "all"} if swaps else {}),
    }
    inner = "".join(f'<param key="{key}" value="{value}"/>' for key, value in parameters.items())
    return (
        f'<additional><vType id="{TAXI_TYPE}" vClass="taxi" personCapacity="{settings.seats}" '
        f'boardingDuration="0">{inner}</vType></additional>'
    )
