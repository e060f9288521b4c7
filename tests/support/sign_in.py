"""A real broker with several ways to sign in, the certificates for it, and a stand-in for a token endpoint."""

import base64
import json
import os
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote_plus

from kafka.admin import ConfigResource, UserScramCredentialUpsertion

from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_streams.connection import Connection
from tests.support.slow_relay import SlowRelay
from tests.support.tools import tool
from tests.support.topics import administer

SESSION_S = 1.5
SCOPE = "dispatch"

_OAUTH_LOGIN = (
    "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
    f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";'
)


class Authority:
    """A private authority as a plain `openssl req -x509` makes it, and one certificate of its for 127.0.0.1."""

    def __init__(self, folder):
        folder.mkdir()
        self.ca, self.cert, self.key, self.both = (folder / f"{n}.pem" for n in ("ca", "cert", "key", "both"))
        new_key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
        (folder / "names").write_text("subjectAltName=IP:127.0.0.1\n")
        for command in (
            f"req -x509 {new_key} -subj /CN={folder.name} -days 2 -keyout ca.key -out ca.pem",
            f"req {new_key} -subj /CN=test -keyout key.pem -out request",
            "x509 -req -in request -CA ca.pem -CAkey ca.key -set_serial 1 -days 2 -extfile names -out cert.pem",
        ):
            subprocess.run([tool("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
        self.both.write_text(self.key.read_text() + self.cert.read_text())


class GuardedBroker(Broker):
    """Its plain port is the administrator's. `at` has the address of each other listener.

    STRICT wants SCRAM and a client certificate, and lies behind `relay`. TOKENS takes Kafka's unsigned tokens that
    have `SCOPE`, in sessions of `SESSION_S`. IAM has the stand-in for MSK.
    """

    def __init__(self, directory):
        self.authority = Authority(directory / "first")
        port, listeners = free_port(), {name: free_port() for name in ("STRICT", "TOKENS", "IAM")}
        self.relay = SlowRelay(listeners["STRICT"])
        named = {"PLAINTEXT": port, **listeners, "STRICT": self.relay.port}
        self.at = {name: f"{LOOPBACK}:{number}" for name, number in named.items()}
        own = {
            "strict.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "strict.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "strict.ssl.client.auth": "required",
            "tokens.oauthbearer.sasl.jaas.config": _OAUTH_LOGIN,
            "tokens.oauthbearer.connections.max.reauth.ms": int(SESSION_S * 1000),
            "iam.oauthbearer.sasl.jaas.config": _OAUTH_LOGIN,
            "iam.oauthbearer.sasl.server.callback.handler.class": "IamStandIn",
        }
        properties = {
            "advertised.listeners": ",".join(f"{name}://{address}" for name, address in self.at.items()),
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,STRICT:SASL_SSL,TOKENS:SASL_PLAINTEXT,IAM:SASL_SSL"
            ),
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.authority.both,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority.ca,
            **{f"listener.name.{name}": value for name, value in own.items()},
        }
        super().__init__(directory, port, listeners=listeners, properties=properties)

    def prepare(self):
        super().prepare()
        add_plugin(self, "IamStandIn.java")

    def set_password(self, user, password):
        with administer(Connection(self.address)) as admin:
            change = UserScramCredentialUpsertion(user, "SCRAM-SHA-512", password)
            assert not any(admin.alter_user_scram_credentials([change]).values())

    def set_authority(self, authority):
        """STRICT shows this one's certificate from now on, and trusts no other's."""
        files = {"keystore": authority.both, "truststore": authority.ca}
        settings = {f"listener.name.strict.ssl.{store}.location": str(file) for store, file in files.items()}
        with administer(Connection(self.address)) as admin:
            done = admin.alter_configs([ConfigResource("BROKER", "1", settings)], raise_on_unknown=False)
        assert done == {"broker": {"1": "OK"}}


def add_plugin(broker, source):
    """Compile a Java file of this folder, for a broker that has been prepared."""
    at = broker._command.index("-cp") + 1
    options = ["-proc:none", "--release", "17", "-cp", broker._command[at], "-d", broker.directory]
    subprocess.run([tool("javac"), *options, Path(__file__).with_name(source)], check=True)
    broker._command[at] += f"{os.pathsep}{broker.directory}"


def unsigned_token(scope=SCOPE, life_s=3600):
    claims = {"sub": "ada", "scope": scope, "iat": time.time() - 1, "exp": time.time() + life_s}
    parts = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in ({"alg": "none"}, claims))
    return "".join(f"{part.decode().rstrip('=')}." for part in parts)


class TokenEndpoint(ThreadingHTTPServer):
    """Gives tokens of `life_s` to the client `ada` with `secret`, for the length of a `with`.

    `asked` has each request's path, and `issued` the tokens. While `answer` is a status and a body, it sends those.
    """

    def __init__(self, secret, life_s=3600, tls=None):
        super().__init__((LOOPBACK, 0), _TokenRequest)
        self.secret, self.life_s, self.answer, self.asked, self.issued = secret, life_s, None, [], []
        self.url = f"{'https' if tls else 'http'}://{LOOPBACK}:{self.server_port}/token"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.asked.append(self.path)
        form = parse_qs(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
        status, body = self.server.answer or self._grant(form)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body.encode() if isinstance(body, str) else json.dumps(body).encode())

    do_GET = do_POST

    def _grant(self, form):
        endpoint = self.server
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, login.split(":"))
        if (client, secret, form["grant_type"]) != ("ada", endpoint.secret, ["client_credentials"]):
            return 401, {"error": "invalid_client", "error_description": f"{secret} is wrong"}
        endpoint.issued.append(unsigned_token(form.get("scope", ["none"])[0], endpoint.life_s))
        return 200, {
            "access_token": endpoint.issued[-1],
            "token_type": "Bearer",
            "expires_in": endpoint.life_s,
        }

    def log_message(self, *_):
        pass
