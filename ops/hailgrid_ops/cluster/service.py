"""The local cluster's copy of the HTTP service."""

import http.client
import time
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

from hailgrid.errors import HailgridError, InputError
from hailgrid_ops import processes
from hailgrid_ops.cluster.state import ServiceEntry
from hailgrid_ops.cluster.workers import end_of_log
from hailgrid_ops.flags import variable_of
from hailgrid_ops.ports import free_port, why_taken
from hailgrid_service.options import ServiceOptions
from hailgrid_streams.connection import Connection

READY_TIMEOUT_S = 120.0
STOP_GRACE_S = 10.0


class LocalService(NamedTuple):
    """How to start it. With no `database`, its records are in the cluster's folder."""

    options: ServiceOptions
    database: str | None = None


def local_service(options: ServiceOptions, port: int | None, database: str | None) -> LocalService:
    """The service on a `port` that is free. With none, it has the usual one if it can. 0 is any."""
    if port and (reason := why_taken(port)):
        raise InputError(f"cannot listen on port {port}: {reason}. Give another --service-port, or 0 for any")
    if port is None and not why_taken(ServiceOptions.port):
        port = ServiceOptions.port
    return LocalService(replace(options, port=port or free_port()), database)


def start_service(
    directory: Path, connection: Connection, wanted: LocalService, *, detach: bool
) -> ServiceEntry:
    """Start it on the port of its options. They go in variables, where no other user can read a password."""
    given = {
        spec.metadata["flag"].split()[0]: getattr(wanted.options, spec.name)
        for spec in fields(ServiceOptions)
    }
    given |= {"--broker": connection.broker, "--prefix": connection.prefix, "--database": wanted.database}
    variables = {
        variable_of(name): str(value)
        for name, value in (given | {"--dir": directory}).items()
        if value is not None
    }
    process = processes.spawn_hailgrid(["serve"], service_log(directory), detach=detach, variables=variables)
    return ServiceEntry(process, wanted.options.port)


def service_log(directory: Path) -> Path:
    return directory / "service.log"


def wait_until_serving(directory: Path, service: ServiceEntry) -> None:
    """Raises, with the end of its log, as soon as it stops."""
    deadline = time.monotonic() + READY_TIMEOUT_S
    while not _is_ready(service):
        if not service.process.running or time.monotonic() > deadline:
            what = f"was not ready in {READY_TIMEOUT_S:g} s" if service.process.running else "stopped"
            raise HailgridError(f"the service {what}. {end_of_log(service_log(directory))}")
        time.sleep(0.1)


def _is_ready(service: ServiceEntry) -> bool:
    client = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=3)
    try:
        client.request("GET", "/readyz")
        return client.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        client.close()
