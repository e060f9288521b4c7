"""A relay that stands for the network between one client and the brokers."""

import asyncio
import struct
import threading
from contextlib import closing, suppress
from typing import NamedTuple

from hailgrid_ops.ports import LOOPBACK

_KINDS = {0: "Produce", 22: "InitProducerId", 24: "AddPartitionsToTxn", 26: "EndTxn"}
_HEADER = struct.Struct(">ihhih")  # The size, the kind, its version, a serial, and the client id's length.


class Request(NamedTuple):
    """A Kafka request. `kind` is None unless it is one of a writer's."""

    kind: str | None
    client: str
    frame: bytes

    @classmethod
    def of(cls, frame):
        _, key, _, _, length = _HEADER.unpack_from(frame)
        return cls(_KINDS.get(key), frame[_HEADER.size : _HEADER.size + length].decode(), frame)

    def names(self, topic):
        return topic.encode() in self.frame


class Hold:
    """One request that the relay keeps back. `request` is None until it has come."""

    def __init__(self, matches, hang_up):
        self.matches, self.hang_up = matches, hang_up
        self.request = self.port = self.to_client = None
        self.over = asyncio.Event()


class Relay:
    """Forwards each port that is a key of `routes` to the host and port that are its value, during a `with`."""

    def __init__(self, routes, host=LOOPBACK):
        self.address = ",".join(f"{host}:{port}" for port in routes)
        self._routes, self._host = routes, host
        self._passing = {port: asyncio.Event() for port in routes}
        self._writers = {port: set() for port in routes}
        self._servers, self._holds = [], []

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._listen())
        self.heal()
        return self

    def __exit__(self, *error):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self, *ports):
        """Pass nothing more, on these ports or on all. Neither end is told, and new connections go unanswered."""

        async def cut():
            for port in ports or self._routes:
                self._passing[port].clear()

        self._call(cut())

    def heal(self, *, reset=False):
        """What was sent during the cut arrives now. With `reset` it is lost, and the connections are broken.

        Requests that are still held are lost.
        """

        async def heal():
            for port, passing in self._passing.items():
                if reset and not passing.is_set():
                    for writer in self._writers[port]:
                        writer.transport.abort()
                passing.set()
            while self._holds:
                hold = self._holds.pop()
                if hold.request:
                    hold.to_client.transport.abort()
                hold.over.set()

        self._call(heal())

    def hold(self, matches, *, hang_up=False):
        """Keep back the next `Request` that `matches`, until `let_in`.

        With `hang_up` its connection is broken, so that the client tries again at once and not after its time-out.
        """
        self._holds.append(hold := Hold(matches, hang_up))
        return hold

    def let_in(self, hold):
        """Hand a held request to its broker, and return once that has answered. If none has come, stop waiting."""

        async def let_in():
            self._holds.remove(hold)
            if hold.request:
                from_server, to_server = await asyncio.open_connection(*self._routes[hold.port])
                with closing(to_server):
                    to_server.write(hold.request.frame)
                    answer = await asyncio.wait_for(_read_frame(from_server), 30)
                if not hold.to_client.is_closing():
                    hold.to_client.write(answer)
            hold.over.set()

        self._call(let_in())

    def _call(self, work):
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self):
        for port in self._routes:
            self._servers.append(await asyncio.start_server(self._serve, self._host, port))

    async def _close(self):
        for server in self._servers:
            server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _serve(self, from_client, to_client):
        port, writers = to_client.get_extra_info("sockname")[1], [to_client]
        try:
            with suppress(OSError, asyncio.CancelledError):
                from_server, to_server = await asyncio.open_connection(*self._routes[port])
                writers.append(to_server)
                self._writers[port].update(writers)
                await asyncio.gather(
                    self._pump(port, lambda: self._next_request(port, from_client, to_client), to_server),
                    self._pump(port, lambda: from_server.read(1 << 16), to_client),
                )
        finally:
            self._writers[port].difference_update(writers)
            for writer in writers:
                writer.close()

    async def _pump(self, port, read, writer):
        with suppress(OSError, asyncio.IncompleteReadError):
            while data := await read():
                await self._passing[port].wait()
                if writer.is_closing():
                    break
                writer.write(data)
                await writer.drain()
        await self._passing[port].wait()
        writer.close()

    async def _next_request(self, port, from_client, to_client):
        """The next that is not held."""
        while True:
            request = Request.of(await _read_frame(from_client))
            hold = next((each for each in self._holds if not each.request and each.matches(request)), None)
            if hold is None:
                return request.frame
            hold.port, hold.to_client, hold.request = port, to_client, request
            if hold.hang_up:
                to_client.transport.abort()
            else:
                await hold.over.wait()


async def _read_frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))
