"""A first connection that says why it failed. The clients would only retry until their time was up."""

import time

from aiokafka.protocol.metadata import MetadataRequest

from hailgrid.errors import HailgridError, InputError
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection
from hailgrid_streams.failover import BROKER_ERRORS, ask_server, first_answer
from hailgrid_streams.sign_in import SignInFailed, signing_in


def first_reachable(connection: Connection, wait_s: float = 0.0) -> str:
    """The first of the connection's servers to let this client in.

    Wrong credentials raise `InputError` at once, and anything else `HailgridError` after `wait_s`.
    """
    deadline = time.monotonic() + wait_s

    async def enter(server: str) -> str:
        try:
            async with signing_in(connection, server) as arguments:
                await ask_server(server, arguments, MetadataRequest([], False))
        except SignInFailed as failure:
            if failure.lasting:
                raise InputError(str(failure)) from None
            raise
        return server

    while True:
        try:
            return run_blocking(first_answer(enter, connection.servers, in_order=True))
        except ConnectionRefusedError:
            problem = "nothing listens there. `hailgrid up` starts a local cluster"
        except SignInFailed as failure:
            problem = str(failure)
        except BROKER_ERRORS as error:
            said = str(error) or "no answer"
            problem = f"{said}. Check --broker, and --security-protocol ({connection.security_protocol})"
        if time.monotonic() >= deadline:
            raise HailgridError(f"cannot reach Kafka at {connection.broker}: {problem}")
        time.sleep(0.5)
