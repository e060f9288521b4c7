"""A worker's request that arrives after its retry, in the middle of a later transaction."""

import time
from contextlib import suppress

from hailgrid.errors import HailgridError
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_streams.failover import REQUEST_TIMEOUT_S

_WORST_MOMENT_S = 5.0
"""How long to wait for one. Where one broker leads all that a worker writes, it never comes."""


def delay(faults, kind, *, hang_up=True):
    """It is let in when one broker has a transaction's changelog, and its assignments are on their way to another.

    Without `hang_up`, the worker hears nothing until the request times out.
    """
    relay, topics, workers = faults.brokers.relay, faults.connection.topics, faults.workers

    def is_late(request):
        return request.kind == kind and request.client.startswith("hailgrid-worker")

    def is_half(request):
        return request.names(topics.assignments) and not request.names(topics.changelog)

    late = relay.hold(is_late, hang_up=hang_up)
    if kind == "InitProducerId":  # It is sent only at a takeover.
        workers.stop(*(worker for worker in workers.alive if worker is not workers.relayed))
        workers.start()
    wait_until(lambda: late.request, f"a worker's {kind}")
    faults.await_every_zone(0 if hang_up else REQUEST_TIMEOUT_S)
    half = relay.hold(lambda request: request.kind == "Produce" and is_half(request))
    with suppress(HailgridError):
        wait_until(lambda: half.request, "half of a transaction", _WORST_MOMENT_S)
        time.sleep(0.2)  # For the other half to be written.
    relay.let_in(late)
    relay.let_in(half)
