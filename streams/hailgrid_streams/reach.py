"""A first connection that says why it failed. The clients would only retry until their time was up."""

import asyncio
import ssl
import time

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from hailgrid.errors import HailgridError, InputError
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection

_ANSWER_S = 8.0


def check_reachable(connection: Connection, wait_s: float = 0.0) -> None:
    """Return once a broker has let this client in. Wrong credentials fail at once; anything else after `wait_s`."""
    deadline = time.monotonic() + wait_s
    while problem := run_blocking(_problem(connection)):
        if time.monotonic() >= deadline:
            raise HailgridError(f"cannot reach Kafka at {connection.broker}: {problem}")
        time.sleep(0.5)


async def _problem(connection: Connection) -> str | None:
    arguments = connection.client_arguments()
    problem = None
    for server in arguments.pop("bootstrap_servers"):
        host, _, port = server.rpartition(":")
        try:
            async with asyncio.timeout(_ANSWER_S):
                opened = await create_conn(host.strip("[]"), int(port), client_id="hailgrid", **arguments)
        except (SaslAuthenticationFailed, UnsupportedSaslMechanismError) as error:
            raise InputError(f"Kafka at {server} refused user {connection.sasl_user!r}: {error}") from None
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"Kafka at {server} is not trusted: {error.verify_message}; see --tls-ca"
            ) from None
        except ConnectionRefusedError:
            problem = "nothing listens there. `hailgrid up` starts a local cluster"
        except (KafkaError, OSError) as error:
            said = str(error) or "no answer"
            problem = f"{said}. Check --broker, and --security-protocol ({connection.security_protocol})"
        else:
            opened.close()
            return None
    return problem
