"""Connection flags, and SASL and TLS against a real broker."""

import subprocess
import sys
import time
from dataclasses import replace

import psutil
import pytest

from hailgrid.errors import HailgridError, InputError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import free_port
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.live import replay
from hailgrid_streams.admin import read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import PASSWORD_VARIABLE, Connection
from hailgrid_streams.repartition import repartition
from tests.support.tools import tool

PASSWORD = "correct-horse-battery"
OAUTH = {"security_protocol": "sasl_ssl", "sasl_mechanism": "oauthbearer"}


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"broker": "host:port"}, "HOST:PORT"),
        ({"broker": "host:70000"}, "HOST:PORT"),
        ({"broker": f"kafka://ada:{PASSWORD}@host:9092"}, "HOST:PORT"),
        ({"prefix": "a b"}, "--prefix"),
        ({"security_protocol": "tls"}, "one of"),
        ({"security_protocol": "sasl_ssl"}, "--sasl-user"),
        ({"sasl_user": "ada"}, "--security-protocol"),
        ({"tls_ca": "ca.pem"}, "--security-protocol"),
        ({"security_protocol": "ssl", "tls_ca": "absent.pem"}, "absent.pem"),
        ({"security_protocol": "sasl_ssl", "sasl_user": "ada"}, PASSWORD_VARIABLE),
        ({"sasl_mechanism": "GSSAPI"}, "one of"),
        ({"sasl_mechanism": "oauthbearer", "oauth_token_file": "token"}, "--security-protocol"),
        ({"oauth_token_file": "token"}, "--sasl-mechanism OAUTHBEARER"),
        (OAUTH, "either --oauth-token-file or"),
        (OAUTH | {"oauth_token_file": "absent"}, "cannot read --oauth-token-file absent"),
        (OAUTH | {"oauth_token_file": "token", "sasl_user": "ada"}, "no --sasl-user"),
        (OAUTH | {"oauth_token_file": "token", "oauth_scope": "all"}, "needs --oauth-token-url"),
        (OAUTH | {"oauth_token_file": "token", "oauth_extensions": "a=1,b"}, "NAME=VALUE"),
        (OAUTH | {"oauth_token_url": "https://127.0.0.1/token"}, "--sasl-user"),
        (OAUTH | {"oauth_token_url": "https://127.0.0.1/token", "sasl_user": "ada"}, PASSWORD_VARIABLE),
        (OAUTH | {"oauth_token_url": "http://login.invalid/token", "sasl_user": "ada"}, "must be https"),
        (OAUTH | {"oauth_token_url": f"https://ada:{PASSWORD}@127.0.0.1", "sasl_user": "ada"}, "no user"),
        ({"sasl_mechanism": "aws-msk-iam", "aws_region": "eu-west-1"}, "SASL_SSL"),
        ({"security_protocol": "sasl_ssl", "sasl_mechanism": "aws-msk-iam"}, "--aws-region"),
        ({"aws_region": "eu-west-1"}, "--sasl-mechanism AWS_MSK_IAM"),
    ],
)
def test_wrong_flags_are_named(fields, complaint, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with pytest.raises(InputError, match=complaint) as raised:
        Connection(**fields).client_arguments()
    assert PASSWORD not in str(raised.value)


def test_addresses():
    assert Connection("a, kafka://b:1,[::1]:2").servers == ["a:9092", "b:1", "[::1]:2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "password").write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    flags = {
        "security_protocol": "sasl_plaintext",
        "sasl_user": "ada",
        "sasl_password_file": str(tmp_path / "password"),
    }
    assert Connection(**flags).client_arguments()["sasl_plain_password"] == PASSWORD


@pytest.mark.parametrize("command", [["tail"], ["worker", "--connect-timeout=0"], ["repartition", "2"]])
def test_an_absent_broker_is_named_without_a_traceback(command):
    address = f"127.0.0.1:{free_port()}"
    ended = subprocess.run(
        [sys.executable, "-m", "hailgrid_ops", *command, "--broker", address], capture_output=True
    )
    assert ended.returncode == 2
    assert ended.stderr.decode().startswith(f"Error: cannot reach Kafka at {address}: nothing listens")


@pytest.fixture(scope="module")
def secured(kafka_jars, tmp_path_factory):
    """Connections to one broker: by password over TLS, and by client certificate. One key plays every part."""
    folder = tmp_path_factory.mktemp("secured")
    cert, key, both = (str(folder / name) for name in ("cert.pem", "key.pem", "both.pem"))
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", "2"]
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([tool("openssl"), *request, *names], check=True, capture_output=True)
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    ports = {"SASL_SSL": free_port(), "SSL": free_port()}
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_ada="{PASSWORD}";'
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": cert,
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
    }
    with Broker(folder / "broker", listeners=ports, properties=properties):
        yield (
            Connection(
                f"127.0.0.1:{ports['SASL_SSL']}", security_protocol="SASL_SSL", sasl_user="ada", tls_ca=cert
            ),
            Connection(
                f"127.0.0.1:{ports['SSL']}", security_protocol="SSL", tls_ca=cert, tls_cert=cert, tls_key=key
            ),
        )


@pytest.mark.kafka
def test_every_client_works_over_sasl_and_tls_and_shows_no_password(secured, tmp_path, monkeypatch):
    by_password, by_certificate = secured
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    flags = [
        "--security-protocol=SASL_SSL",
        "--sasl-user=ada",
        f"--tls-ca={by_password.tls_ca}",
        "--log-level=debug",
    ]
    secret = {PASSWORD_VARIABLE: PASSWORD}
    with Workers(
        by_password, tmp_path, *flags, "--partitions=1", "--policy=nearest", environment=secret
    ) as workers:
        [worker] = workers.settle(1).alive
        assert repartition(by_certificate, 1).cluster.epoch == 2
        with Client(by_password) as sender, Client(by_certificate) as reader:
            records = reader.assignments(idle_s=PATIENCE_S)
            sender.send(Online("d", time.time(), 1.0, 1.0), Order("o", time.time(), 1.0, 1.0, 1.1, 1.1))
            assert next(records).driver_id == "d"
        city = generated_city(orders=3, duration_s=3, radius_m=300)
        assert replay(city, Settings(policy="nearest"), by_password)["assigned"] == 3
        shown = [
            *psutil.Process(worker.process.pid).cmdline(),
            worker.get("/status")[1],
            worker.get("/metrics")[1],
        ]
        assert PASSWORD not in "".join([*shown, worker.log.read_text(), repr(by_password)])


@pytest.mark.kafka
def test_a_refusal_names_its_cause(secured, monkeypatch):
    by_password, by_certificate = secured
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    for connection, complaint in (
        (by_password, "refused user 'ada'"),
        (replace(by_password, tls_ca=None), "not trusted"),
        (replace(by_certificate, tls_cert=None, tls_key=None), "refused this client's TLS"),
        (Connection(by_certificate.broker), "--security-protocol"),
    ):
        with pytest.raises(HailgridError, match=complaint):
            read_cluster(connection)
