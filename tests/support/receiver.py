"""A webhooks' receiver on loopback, which checks each signature with the standard's own library."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook


class Receiver:
    """It answers `status`, and keeps what it has answered with a 2xx. While it `hangs`, it answers nothing."""

    def __init__(self, status=200, *, hangs=False, headers=None):
        self.status, self.tries, self._taken, self._released = status, [], [], threading.Event()
        if not hangs:
            self._released.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = self.rfile.read(int(self.headers["content-length"])), dict(self.headers)
                receiver.tries.append(request)
                receiver._released.wait()
                if (status := receiver.status) < 300:
                    receiver._taken.append(request)
                self.send_response(status)
                for name, value in (headers or {}).items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 256

            def handle_error(self, *_):
                pass  # The sender has been killed.

        self._server = Server(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._released.set()
        self._server.shutdown()
        self._server.server_close()

    def register(self, admin):
        answer = admin.post("/v1/webhooks", json={"url": self.url})
        assert answer.status_code == 201, answer.text
        self.id, self.secret = answer.json()["id"], answer.json()["secret"]
        return self

    def messages(self, order_id=None):
        """By their ids, as a receiver should keep them."""
        taken = {}
        for body, headers in list(self._taken):
            Webhook(self.secret).verify(body, headers)
            assert taken.setdefault(headers["webhook-id"], json.loads(body)) == json.loads(body)
        return [message for message in taken.values() if order_id in (None, message["data"]["order_id"])]
