"""Getting tokens from an endpoint, and keeping them."""

import ssl
import sys
from types import SimpleNamespace

import pytest

from hailgrid.errors import HailgridError, InputError
from hailgrid_streams import tokens
from hailgrid_streams.connection import Connection
from tests.support.sign_in import Authority, TokenEndpoint

SECRET = "staple+and:100%"


@pytest.fixture
def clock(monkeypatch):
    fake = SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    monkeypatch.setattr(tokens, "time", fake)
    return fake


def source_for(endpoint, secret=SECRET, authority=None):
    tokens.from_endpoint.cache_clear()
    return tokens.from_endpoint(endpoint.url, "ada", secret, None, authority)


def test_a_token_is_kept_for_half_its_life_and_to_its_end_while_the_endpoint_fails(clock):
    with TokenEndpoint(SECRET, life_s=100) as endpoint:
        source, seen = source_for(endpoint), []
        for clock.now, endpoint.answer in (
            (0, None),
            (49, None),
            (50, None),
            (100, (503, "")),
            (100.5, None),
        ):
            seen.append((endpoint.issued.index(source.current()), len(endpoint.asked)))
        assert seen == [(0, 1), (0, 1), (1, 2), (1, 3), (1, 3)]
        clock.now, endpoint.answer = 150, (503, "")
        with pytest.raises(HailgridError, match="answered 503"):
            source.current()
        clock.now, endpoint.answer = 151, None
        assert source.current() == endpoint.issued[2]


def test_a_refused_token_is_replaced_at_most_once_a_second(clock):
    with TokenEndpoint(SECRET) as endpoint:
        source = source_for(endpoint)
        for tick in range(25):
            clock.now = tick / 8
            source.current()
            source.on_refused()
        assert len(endpoint.asked) == 4


@pytest.mark.parametrize(
    ("answer", "kind", "complaint"),
    [
        (None, InputError, "answered 401, invalid_client"),
        ((302, ""), InputError, "answered 302"),
        ((429, ""), HailgridError, "answered 429"),
        ((200, "<html>"), InputError, "no usable access_token"),
        ((200, []), InputError, "no usable access_token"),
        ((200, {"access_token": 7}), InputError, "no usable access_token"),
        ((200, {"access_token": f"{SECRET}\x01"}), InputError, "no usable access_token"),
    ],
)
def test_a_bad_answer_is_named_and_no_secret_is_shown_or_sent_on(answer, kind, complaint):
    with TokenEndpoint("another") as endpoint, pytest.raises(HailgridError, match=complaint) as raised:
        endpoint.answer = answer
        source_for(endpoint).current()
    assert raised.type is kind and SECRET not in str(raised.value)
    assert endpoint.asked == ["/token"]


def test_an_endpoint_must_be_trusted(tmp_path):
    authority, tls = Authority(tmp_path / "private"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(authority.both)
    with TokenEndpoint(SECRET, tls=tls) as endpoint:
        with pytest.raises(
            HailgridError, match=r"cannot reach the token endpoint .*CERTIFICATE_VERIFY_FAILED"
        ):
            source_for(endpoint).current()
        assert source_for(endpoint, authority=str(authority.ca)).current() == endpoint.issued[0]


def test_msk_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    connection = Connection(
        security_protocol="SASL_SSL", sasl_mechanism="AWS_MSK_IAM", aws_region="ap-south-1"
    )
    with pytest.raises(InputError, match="needs the msk extra"):
        connection.client_arguments()
