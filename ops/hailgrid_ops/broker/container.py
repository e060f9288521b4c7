"""The broker in a Docker container, started through the docker package."""

import hashlib
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hailgrid_ops.broker.java import KAFKA_VERSION, BrokerUnavailable, complaints
from hailgrid_ops.broker.properties import SINGLE_NODE
from hailgrid_ops.broker.server import READY_LINE, START_TIMEOUT_S, STOP_GRACE_S
from hailgrid_ops.ports import LOOPBACK

IMAGE = f"apache/kafka:{KAFKA_VERSION}"
DATA_PATH = "/var/lib/kafka/data"


def name_for(directory: Path) -> str:
    """The name of both the container and its volume, for the cluster in a folder."""
    return "hailgrid-kafka-" + hashlib.sha256(bytes(directory.resolve())).hexdigest()[:12]


def environment_for(port: int) -> dict[str, str]:
    """The image's settings. The port is the same inside, since the broker calls itself at its public address."""
    controller = f"{LOOPBACK}:{9093 if port != 9093 else 9094}"
    properties = {
        **SINGLE_NODE,
        "log.dirs": DATA_PATH,
        "controller.quorum.voters": f"1@{controller}",
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://{controller}",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    return {f"KAFKA_{name.upper().replace('.', '_')}": str(value) for name, value in properties.items()}


@contextmanager
def _engine() -> Iterator[Any]:
    try:
        import docker
    except ImportError:
        raise BrokerUnavailable("--runtime docker needs Hailgrid's `docker` extra, or `all`") from None
    try:
        with closing(docker.from_env()) as client:
            yield client
    except docker.errors.APIError as error:
        raise BrokerUnavailable(f"the Docker engine refused: {error.explanation or error}") from error
    except (docker.errors.DockerException, OSError) as error:
        raise BrokerUnavailable(f"cannot reach the Docker engine; is it running? {error}") from error


def _find(engine: Any, name: str) -> Any:
    from docker.errors import NotFound

    try:
        return engine.containers.get(name)
    except NotFound:
        return None


def pull() -> None:
    """Fetch the image, unless the engine has it."""
    with _engine() as engine:
        if not engine.images.list(IMAGE):
            print(f"Pulling {IMAGE}, once", file=sys.stderr)
            engine.images.pull(IMAGE)


def launch(name: str, port: int) -> None:
    """Start a container on the volume of the same name, with its port published on loopback."""
    with _engine() as engine:
        engine.containers.create(
            IMAGE,
            name=name,
            detach=True,
            environment=environment_for(port),
            ports={f"{port}/tcp": (LOOPBACK, port)},
            volumes={name: {"bind": DATA_PATH, "mode": "rw"}},
        ).start()


def wait_until_ready(name: str) -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    with _engine() as engine:
        while container := _find(engine, name):
            output = container.logs().decode(errors="replace")
            if container.status != "running":
                raise BrokerUnavailable(f"Kafka's container stopped while starting:\n{complaints(output)}")
            if READY_LINE in output:
                return
            if time.monotonic() > deadline:
                raise BrokerUnavailable(
                    f"Kafka did not start in {START_TIMEOUT_S:g} s:\n{complaints(output)}"
                )
            time.sleep(0.25)
    raise BrokerUnavailable(f"Kafka's container {name} was removed while starting")


def is_running(name: str) -> bool:
    with _engine() as engine:
        container = _find(engine, name)
        return container is not None and container.status == "running"


def remove(name: str) -> None:
    """Stop and remove the container. Its volume stays."""
    with _engine() as engine:
        if container := _find(engine, name):
            container.stop(timeout=int(STOP_GRACE_S))
            container.remove()
