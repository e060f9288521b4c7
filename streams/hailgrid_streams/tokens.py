"""Tokens for SASL OAUTHBEARER: from a file, from an OAuth token endpoint, or signed with AWS keys for MSK.

No error here shows a token, a secret, or free text from a server, which might repeat them.
"""

import asyncio
import base64
import importlib.util
import json
import math
import re
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode

import aiokafka.abc
from kafka.net.sasl import oauth

from hailgrid.errors import HailgridError, InputError
from hailgrid_streams.blocking import loop_is_running
from hailgrid_streams.credentials import read_secret, trusting

_ENDPOINT_WAIT_S = 4.0
_ASK_AGAIN_S = 1.0
"""After a failure, or after a broker has refused its token, an issuer is not asked for this long."""
_UNSTATED_LIFE_S = 60.0
_MAX_ANSWER_BYTES = 1 << 20
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
_OAUTH_ERRORS = re.compile(
    rb"invalid_(?:request|client|grant|scope)|unauthorized_client|unsupported_grant_type"
)


class Token(NamedTuple):
    """A token, and for how long it holds. With a life of zero it is got afresh for each sign-in."""

    text: str
    life_s: float


class TokenSource:
    """Keeps a token for half its life. If no new one can be had then, it serves to its end. Any thread may ask."""

    def __init__(self, issue: Callable[[], Token]) -> None:
        self._issue, self._lock = issue, threading.Lock()
        self._text = ""
        self._failure: HailgridError | None = None
        self._asked_at = self._renew_at = self._ends_at = -math.inf

    def current(self) -> str:
        """It may block. Raises `InputError` if the credentials are wrong, and `HailgridError` if the issuer is away."""
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                self._asked_at, self._failure = now, None
                try:
                    self._text, life_s = self._issue()
                    self._renew_at, self._ends_at = now + life_s / 2, now + life_s
                except HailgridError as error:
                    self._renew_at, self._failure = time.monotonic() + _ASK_AGAIN_S, error
            if self._failure and time.monotonic() >= self._ends_at:
                raise self._failure.with_traceback(None)
            return self._text

    def on_refused(self) -> None:
        """A broker would not take the token, as after its issuer has changed keys. Another is asked for soon."""
        self._renew_at = min(self._renew_at, self._asked_at + _ASK_AGAIN_S)


class TokenProvider(aiokafka.abc.AbstractTokenProvider, oauth.AbstractTokenProvider):  # type: ignore[misc]
    """A source as both Kafka libraries take it, with the SASL extensions to send beside its tokens."""

    def __init__(self, source: TokenSource, extensions: Mapping[str, str]) -> None:
        self.source, self._extensions = source, dict(extensions)

    def token(self) -> Any:
        """aiokafka awaits this on its event loop. kafka-python calls it on a thread that has none."""
        return asyncio.to_thread(self.source.current) if loop_is_running() else self.source.current()

    def extensions(self) -> dict[str, str]:
        return self._extensions


def from_file(path: str) -> TokenSource:
    """Whatever token the file holds at each sign-in. Raises `InputError` if it holds none now."""

    def read() -> Token:
        if not _TOKEN.fullmatch(text := read_secret("--oauth-token-file", path).strip()):
            raise InputError(f"--oauth-token-file {path} must hold one token and nothing else")
        return Token(text, 0.0)

    read()
    return TokenSource(read)


@lru_cache(maxsize=8)
def from_endpoint(
    url: str, client_id: str, secret: str, scope: str | None, authority: str | None
) -> TokenSource:
    """Tokens by the client credentials grant (RFC 6749, section 4.4), which all clients of a process share."""
    login = base64.b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
    form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {}))
    headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
    return TokenSource(lambda: _request_token(urllib.request.Request(url, form.encode(), headers), authority))


@lru_cache(maxsize=8)
def from_aws(region: str) -> TokenSource:
    """Tokens for MSK's IAM, signed with whatever keys AWS's own library finds at the time."""
    if importlib.util.find_spec("aws_msk_iam_sasl_signer") is None:
        raise InputError('--sasl-mechanism AWS_MSK_IAM needs the msk extra: pip install ".[msk]"')
    return TokenSource(partial(_sign_token, region))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        """urllib would send the client's secret on to the new address."""


def _request_token(request: urllib.request.Request, authority: str | None) -> Token:
    endpoint = f"the token endpoint {request.full_url.partition('?')[0]}"
    context = trusting(authority)
    context.load_default_certs()
    # Plain HTTP is allowed only to loopback, and a proxy would carry the secret further.
    proxies = urllib.request.ProxyHandler({} if request.type == "http" else None)
    opener = urllib.request.build_opener(_NoRedirects, proxies, urllib.request.HTTPSHandler(context=context))
    try:
        try:
            answer = opener.open(request, timeout=_ENDPOINT_WAIT_S)
        except HTTPError as refusal:
            answer = refusal
        with answer:
            status, body = answer.status, answer.read(_MAX_ANSWER_BYTES)
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error) if isinstance(error, OSError) else type(error).__name__
        raise HailgridError(f"cannot reach {endpoint}: {cause}") from None
    if status != 200:
        code = _OAUTH_ERRORS.search(body)
        kind = HailgridError if status >= 500 or status in (408, 429) else InputError
        raise kind(f"{endpoint} answered {status}" + (f", {code[0].decode()}" if code else ""))
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        fields = json.loads(body)
        if _TOKEN.fullmatch(fields["access_token"]):
            life_s = float(fields.get("expires_in") or _UNSTATED_LIFE_S)
            return Token(fields["access_token"], life_s if 0 < life_s < math.inf else _UNSTATED_LIFE_S)
    raise InputError(f"{endpoint} answered with no usable access_token")


def _sign_token(region: str) -> Token:
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider as signer

    try:
        text, _ = signer.generate_auth_token(region)
    except AttributeError:  # So the signer fails when there are no keys.
        raise HailgridError("AWS's library found no credentials for --sasl-mechanism AWS_MSK_IAM") from None
    except Exception as error:
        raise HailgridError(f"AWS's library could not sign a token: {type(error).__name__}") from None
    return Token(text, signer.DEFAULT_TOKEN_EXPIRY_SECONDS)
