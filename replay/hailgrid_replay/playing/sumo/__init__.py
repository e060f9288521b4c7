"""Eclipse SUMO as the world: its taxis drive, among signals and other cars. It needs the extra `sumo`."""

from hailgrid.errors import InputError

try:
    import libsumo  # noqa: F401
except ModuleNotFoundError:
    raise InputError("SUMO needs the extra `sumo`; in the checkout, run: pip install '.[sumo]'") from None
except ImportError as error:
    raise InputError(
        f"SUMO could not be loaded: {error}. On Debian or Ubuntu, it needs these packages: "
        "libatomic1 libexpat1 libgl1 libx11-6 libxext6 libxrender1"
    ) from None

from hailgrid_replay.playing.sumo.run import play_in_sumo

__all__ = ["play_in_sumo"]
