"""Tokens, credentials that change, and sessions that end, on a real broker."""

import itertools
import json
import os
import shutil
import ssl
import time
from dataclasses import fields, replace

import psutil
import pytest

from hailgrid.errors import HailgridError, InputError
from hailgrid.model import Online, Order
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_streams import client_thread, tokens
from hailgrid_streams.admin import read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.sign_in import sign_in_failure
from hailgrid_streams.topics import topic_admin
from tests.support.local import eventually
from tests.support.sign_in import SCOPE, SESSION_S, Authority, GuardedBroker, TokenEndpoint, unsigned_token
from tests.support.slow_relay import SlowRelay
from tests.support.topics import join

FIRST, SECOND = "correct-horse-battery", "staple+and:100%"

_numbers = itertools.count()


@pytest.fixture(scope="module")
def guarded(kafka_jars, tmp_path_factory):
    with GuardedBroker(tmp_path_factory.mktemp("guarded")) as running, running.relay:
        yield running


@pytest.fixture
def strict(guarded, prefix, tmp_path):
    """A connection by password and certificate, with files of its own."""
    first = guarded.authority
    guarded.set_authority(first)
    guarded.set_password("ada", FIRST)
    (tmp_path / "password").write_text(FIRST)
    copies = [str(shutil.copy(file, tmp_path)) for file in (first.ca, first.cert, first.key)]
    login = ["SASL_SSL", "SCRAM-SHA-512", "ada", str(tmp_path / "password")]
    connection = Connection(guarded.at["STRICT"], prefix, *login, *copies)
    eventually(lambda: not refusal_of(connection))
    return connection


def refusal_of(connection):
    try:
        read_cluster(connection)
    except HailgridError as error:
        return str(error)
    return ""


def one_worker(connection, folder):
    join(connection, 1)
    flags = [
        f"--{field.name.replace('_', '-')}={getattr(connection, field.name)}"
        for field in fields(connection)
        if getattr(connection, field.name)
    ]
    return Workers(connection, folder, *flags, "--log-level=debug")


def dispatch_one(client, records):
    name, now = str(n := next(_numbers)), time.time()
    client.send(Online(name, now, 1.0, n / 4), Order(name, now, 1.0, n / 4, 1.01, n / 4))
    record = next(records)
    assert (record.order_id, record.driver_id) == (name, name)


def shown_by(worker):
    pages = [worker.get(path)[1] for path in ("/readyz", "/status", "/metrics")]
    return "".join([*psutil.Process(worker.process.pid).cmdline(), *pages, worker.log.read_text()])


def test_a_worker_and_a_client_go_on_after_authority_certificate_and_password_change(
    guarded, strict, tmp_path
):
    second = Authority(tmp_path / "second")
    with one_worker(strict, tmp_path) as workers, Client(strict) as client:
        [worker] = workers.settle(1).alive
        records = client.assignments(idle_s=PATIENCE_S)
        dispatch_one(client, records)

        guarded.set_authority(second)
        guarded.set_password("ada", SECOND)
        eventually(lambda: "is not trusted" in refusal_of(strict))
        guarded.relay.drop()
        eventually(lambda: worker.get("/readyz")[0] == 503)
        eventually(lambda: "is not trusted" in worker.get("/readyz")[1])
        assert "is not trusted" in eventually(lambda: worker.logged("sign_in_failed"))[0]["cause"]

        for changed, complaint in (
            (second.ca, "refused this client's TLS"),
            (second.cert, "cannot use --tls-cert"),
            (second.key, "refused user 'ada'"),
        ):
            shutil.copy(changed, tmp_path)
            eventually(lambda said=complaint: said in refusal_of(strict))
            time.sleep(0.6)  # For the worker to meet this state too.
        eventually(lambda: "refused user 'ada'" in sign_in_failure(strict))
        (tmp_path / "password").write_text(SECOND)
        dispatch_one(client, records)
        eventually(lambda: worker.get("/readyz")[0] == 200)
        assert worker.logged("signed_in")
        # A sign-in that began with the old password may still be refused after one with the new.
        eventually(lambda: not refusal_of(strict) and sign_in_failure(strict) is None)
        assert not [secret for secret in (FIRST, SECOND) if secret in shown_by(worker)]


def test_a_worker_outlasts_its_sessions_its_tokens_and_its_secret_and_loses_no_request(
    guarded, prefix, tmp_path
):
    (secret := tmp_path / "secret").write_text(FIRST)
    with TokenEndpoint(FIRST, life_s=3) as endpoint:
        login = ["SASL_PLAINTEXT", "OAUTHBEARER", "ada", str(secret)]
        connection = Connection(
            guarded.at["TOKENS"], prefix, *login, oauth_token_url=endpoint.url, oauth_scope=SCOPE
        )
        with one_worker(connection, tmp_path) as workers, Client(connection) as client:
            [worker] = workers.settle(1).alive
            records, settled = client.assignments(idle_s=PATIENCE_S), len(worker.log.read_text())

            def dispatch_for_two_sessions():
                for _ in range(15):
                    dispatch_one(client, records)
                    time.sleep(2 * SESSION_S / 15)

            dispatch_for_two_sessions()
            lines = [json.loads(line) for line in worker.log.read_text()[settled:].split("\n")[1:-1]]
            assert [line["event"] for line in lines if line["level"] in ("warning", "error")] == []
            assert worker.metric("hailgrid_failed_commits_total") == 0

            endpoint.secret = SECOND
            secret.write_text(SECOND)
            dispatch_for_two_sessions()
            assert not [each for each in (FIRST, SECOND, *endpoint.issued) if each in shown_by(worker)]


def test_a_token_file_is_read_at_each_sign_in_and_a_refused_token_is_named(
    guarded, prefix, tmp_path, monkeypatch
):
    file = tmp_path / "token"
    connection = Connection(
        guarded.at["TOKENS"], prefix, "SASL_PLAINTEXT", "OAUTHBEARER", oauth_token_file=str(file)
    )
    for wrong, complaint in (
        (unsigned_token(life_s=-60), "refused this client: .*invalid_token"),
        (unsigned_token(scope="other"), "refused this client: .*insufficient_scope"),
        (f"Bearer {unsigned_token()}", "must hold one token"),
    ):
        file.write_text(wrong)
        with pytest.raises(InputError, match=complaint) as refusal:
            read_cluster(connection)
        assert wrong not in str(refusal.value)

    file.write_text(unsigned_token())
    join(connection, 1)
    with Client(connection) as client:
        client.send(Online("d", 1.0, 1.0, 1.0))
        file.write_text(unsigned_token(life_s=-60) + "\n")
        time.sleep(SESSION_S)
        with monkeypatch.context() as patch, pytest.raises(HailgridError, match="invalid_token"):
            patch.setattr(client_thread, "TIMEOUT_S", 1.5)
            client.send(Online("d", 2.0, 1.0, 1.0))
        file.write_text(unsigned_token())
        client.send(Online("d", 3.0, 1.0, 1.0))


def test_msk_tokens_are_signed_with_the_keys_of_the_moment(guarded, prefix, tmp_path, monkeypatch):
    """The keys are made up, and AWS's library is kept from looking for others."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPOLD")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", FIRST)
    tls = {"security_protocol": "SASL_SSL", "tls_ca": str(guarded.authority.ca)}
    connection = Connection(
        guarded.at["IAM"], prefix, sasl_mechanism="aws_msk_iam", aws_region="eu-west-1", **tls
    )
    assert "invalid_token" in refusal_of(connection)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPGOOD")
    eventually(lambda: not refusal_of(connection))
    assert join(connection, 1).epoch == 1
    assert "invalid_token" in refusal_of(replace(connection, aws_region="us-east-2"))

    # The same listener shows that SASL extensions reach the broker.
    (tmp_path / "token").write_text(tokens.from_aws("eu-west-1").current())
    by_file = replace(
        connection, sasl_mechanism="OAUTHBEARER", aws_region=None, oauth_token_file=str(tmp_path / "token")
    )
    assert refusal_of(replace(by_file, oauth_extensions="cluster=a-1,pool=open")) == ""
    assert "the pool is closed" in refusal_of(replace(by_file, oauth_extensions="cluster=a-1,pool=closed"))


def test_a_private_authority_is_trusted_where_python_is_strict_by_default(strict, tmp_path, monkeypatch):
    """Before Python 3.13 the default is made strict here, as it is from then on."""
    create = ssl.create_default_context

    def create_strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)
    connection = replace(strict, tls_ca=str(shutil.copy(strict.tls_ca, tmp_path / "unused-before.pem")))
    assert refusal_of(connection) == ""
    assert "not trusted" in refusal_of(
        replace(connection, broker=strict.broker.replace("127.0.0.1", "localhost"))
    )


def test_admin_calls_leave_a_broker_that_goes_silent_in_its_tls_handshake(guarded, strict):
    """Two relays to one broker stand for two brokers."""
    with SlowRelay(guarded.relay.port) as other:
        both = replace(strict, broker=f"127.0.0.1:{other.port},{strict.broker}")
        with topic_admin(both) as admin:
            other.connect_s = 3600
            assert admin.sizes() == {}
        assert len(other.accepted) > 1
