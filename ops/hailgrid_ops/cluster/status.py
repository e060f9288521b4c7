"""How the local cluster is, as JSON and for the terminal."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hailgrid_ops.cluster.local import LocalCluster
from hailgrid_ops.cluster.service import service_log
from hailgrid_ops.cluster.state import read_state
from hailgrid_ops.cluster.workers import health_of

Status = dict[str, Any]


def status_of(cluster: LocalCluster) -> Status:
    """`broker` is its address, or None while it is down. `workers` are those that run; the rest have `stopped`."""
    up, directory = cluster.state(), cluster.directory
    state = up or read_state(directory)
    known = state.workers if state else []
    served = state.service if state else None
    running = [worker for worker in known if worker.process.running]
    with ThreadPoolExecutor(16) as pool:
        healths = list(pool.map(health_of, running))
    return {
        "directory": str(directory),
        "broker": up.connection.broker if up else None,
        "broker_pid": up.broker.pid if up and up.broker else None,
        "container": up.container if up else None,
        "service": served.url if served and served.process.running else None,
        "service_pid": served.process.pid if served and served.process.running else None,
        "service_log": str(service_log(directory)) if served else None,
        "prefix": state.prefix if state else None,
        "workers": [
            {
                "number": worker.number,
                "pid": worker.process.pid,
                "ready": health.ready,
                "partitions": sorted(health.partitions),
                "lag": sum(health.lag),
                "events": health.events,
                "url": worker.url,
                "log": str(worker.log(directory)),
            }
            for worker, health in zip(running, healths, strict=True)
        ],
        "stopped": [
            {"number": worker.number, "log": str(worker.log(directory))}
            for worker in known
            if worker not in running
        ],
    }


def status_lines(status: Status) -> list[str]:
    if status["broker"] is None:
        lines = [f"No cluster is up in {status['directory']}"]
    else:
        where = f"container {status['container']}" if status["container"] else f"pid {status['broker_pid']}"
        lines = [f"{'Broker':<10}{status['broker']}  {where}  topics {status['prefix']}.*"]
    if status["service"]:
        lines.append(f"{'Service':<10}{status['service']}  pid {status['service_pid']}")
    elif status["service_log"]:
        lines.append(f"{'Service':<10}stopped; see {status['service_log']}")
    for worker in status["workers"]:
        partitions = ",".join(map(str, worker["partitions"])) or "none"
        work = f"partitions {partitions}  lag {worker['lag']:,}" if worker["ready"] else "not ready"
        lines.append(f"Worker {worker['number']:<3}{worker['url']}  pid {worker['pid']}  {work}")
    return lines + [
        f"Worker {worker['number']:<3}stopped; see {worker['log']}" for worker in status["stopped"]
    ]
