"""Passwords, tokens and certificates as their files hold them now. No error here shows a file's content."""

import ssl
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hailgrid.errors import InputError


def read_secret(flag: str, path: str) -> str:
    """The text of the file that a flag names, as any editor saves it, less the line end."""
    try:
        content = Path(path).read_bytes()
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return content.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(f"cannot read {flag} {path}: {cause}") from None


def tls_context(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    """For connections to brokers. It takes milliseconds to make, so it is shared until one of the files changes."""
    return _tls_context(authority, certificate, key, tuple(map(_content, (authority, certificate, key))))


def trusting(authority: str | None) -> ssl.SSLContext:
    """A new context that trusts this file of authorities, or the system's, by the same rules on every Python."""
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"cannot use --tls-ca {authority}: {error}") from None
    # Python 3.13 turned both on. The first refuses authorities that Kafka's own clients accept, such as one with no
    # key usage. Signatures, dates and names are checked without it.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


@lru_cache(maxsize=8)
def _tls_context(
    authority: str | None, certificate: str | None, key: str | None, contents: object
) -> ssl.SSLContext:
    context = trusting(authority)
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise InputError(
                f"cannot use --tls-cert {certificate} and its key, which must not be encrypted: {error}"
            ) from None
    return context


def _content(path: str | None) -> bytes | None:
    with suppress(OSError):
        return Path(path).read_bytes() if path else None
    return None
