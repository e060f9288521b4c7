"""A relay on loopback that counts connections, and can be slow to open them. It reads nothing, so TLS passes."""

import select
import socket
import socketserver
import threading
import time
from contextlib import suppress

from hailgrid_ops.ports import LOOPBACK


class SlowRelay(socketserver.ThreadingTCPServer):
    """Forwards its own `port` to `target`, for the length of a `with`. Each connection takes `connect_s` to open."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target, connect_s=0.0):
        super().__init__((LOOPBACK, 0), None)
        self.port, self.accepted = self.server_address[1], []
        self._target, self.connect_s = target, connect_s

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.drop()
        self.server_close()

    def drop(self):
        """Break every connection that is open."""
        for client in self.accepted:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def finish_request(self, client, address):
        self.accepted.append(client)
        time.sleep(self.connect_s)
        with suppress(OSError), socket.create_connection((LOOPBACK, self._target)) as server:
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for end in select.select(list(other), [], [])[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    other[end].sendall(data)
