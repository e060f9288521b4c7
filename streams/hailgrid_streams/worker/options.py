"""A worker's own flags. It loads no large library, so that `--help` is quick."""

from dataclasses import dataclass

from hailgrid.errors import InputError
from hailgrid.settings import check_bounds, setting

LOG_LEVELS = ("debug", "info", "warning", "error")


@dataclass(frozen=True, kw_only=True)
class WorkerOptions:
    """None of these changes what is decided, so workers may differ in them."""

    web_port: int | None = setting(
        None, "--web-port N", "Serve /healthz, /readyz, /metrics and /status here.", low=1, high=65535
    )
    web_host: str = setting("127.0.0.1", "--web-host HOST", "Address that they listen on.")
    session_timeout_s: float = setting(
        10.0,
        "--session-timeout S",
        "The group drops a worker that is silent this long. Most brokers allow no less than 6.",
        low=1,
        high=300,
    )
    connect_timeout_s: float = setting(
        15.0, "--connect-timeout S", "How long to wait for the broker at the start.", low=0
    )
    log_level: str = setting("info", "--log-level NAME", f"{', '.join(LOG_LEVELS)}.")

    def __post_init__(self) -> None:
        check_bounds(self)
        if self.log_level.lower() not in LOG_LEVELS:
            raise InputError(f"--log-level must be one of {', '.join(LOG_LEVELS)}, not {self.log_level!r}")
