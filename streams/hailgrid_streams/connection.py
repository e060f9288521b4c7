"""Where a cluster is, and how to be let in. Light to import: it loads no Kafka client."""

import ipaddress
import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from hailgrid.errors import InputError
from hailgrid.settings import setting
from hailgrid_streams.credentials import read_secret, tls_context

PASSWORD_VARIABLE = "HAILGRID_SASL_PASSWORD"
PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_EXTENSIONS = re.compile(r"[A-Za-z]+=[!-+\--~]+(,[A-Za-z]+=[!-+\--~]+)*")
_AWS_REGION = re.compile(r"[a-z]+(-[a-z]+)+-[0-9]+")


class Topics(NamedTuple):
    """A cluster's topics. The first five are public, and so are the last two."""

    orders: str
    drivers: str
    assignments: str
    advice: str
    dead_letters: str
    status: str
    internal: str
    changelog: str
    control: str
    claims: str
    progress: str
    trips: str
    fleet: str

    @property
    def inputs(self) -> tuple[str, str, str]:
        """The co-partitioned topics that workers read."""
        return self.internal, self.drivers, self.orders


@dataclass(frozen=True)
class Connection:
    """The settings that every client of a cluster needs. It never holds a password or a token.

    It names the files that do, and each new connection to a broker reads them as they are then.
    """

    broker: str = setting("127.0.0.1:9092", "--broker HOST:PORT", "Kafka broker, or several with commas.")
    prefix: str = setting("hailgrid", "--prefix NAME", "Start of every topic's name, and the workers' group.")
    security_protocol: str = setting("PLAINTEXT", "--security-protocol NAME", f"{', '.join(PROTOCOLS)}.")
    sasl_mechanism: str = setting("PLAIN", "--sasl-mechanism NAME", f"{', '.join(MECHANISMS)}.")
    sasl_user: str | None = setting(None, "--sasl-user NAME", "User name for SASL, or OAuth client id.")
    sasl_password_file: str | None = setting(
        None,
        "--sasl-password-file FILE",
        f"File with the password or OAuth client secret, if not in {PASSWORD_VARIABLE}.",
    )
    tls_ca: str | None = setting(None, "--tls-ca FILE", "Authorities to trust (PEM), if not the system's.")
    tls_cert: str | None = setting(None, "--tls-cert FILE", "This client's certificate (PEM).")
    tls_key: str | None = setting(None, "--tls-key FILE", "Its private key, if not in the same file.")
    oauth_token_file: str | None = setting(
        None, "--oauth-token-file FILE", "File with a token for OAUTHBEARER."
    )
    oauth_token_url: str | None = setting(
        None, "--oauth-token-url URL", "Or a token endpoint, to ask with --sasl-user and the password."
    )
    oauth_scope: str | None = setting(None, "--oauth-scope SCOPE", "The scope to ask it for.")
    oauth_extensions: str | None = setting(
        None, "--oauth-extensions PAIRS", "SASL extensions to send with a token, as NAME=VALUE with commas."
    )
    aws_region: str | None = setting(None, "--aws-region NAME", "The cluster's region, for AWS_MSK_IAM.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "security_protocol", self.security_protocol.upper().replace("-", "_"))
        spellings = {name.replace("_", "-"): name for name in MECHANISMS}
        object.__setattr__(
            self, "sasl_mechanism", spellings.get(self.sasl_mechanism.upper().replace("_", "-"))
        )
        _ = self.servers
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", self.prefix):
            raise InputError(f"--prefix {self.prefix!r} must be up to 200 letters, digits, '.', '_' and '-'")
        if self.security_protocol not in PROTOCOLS:
            raise InputError(f"--security-protocol must be one of {', '.join(PROTOCOLS)}")
        if self.sasl_mechanism not in MECHANISMS:
            raise InputError(f"--sasl-mechanism must be one of {', '.join(MECHANISMS)}")
        self._check_sasl()
        self._check_tokens()
        if not self._tls and (self.tls_ca or self.tls_cert or self.tls_key):
            raise InputError("the --tls flags need --security-protocol SSL or SASL_SSL")
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")

    @property
    def servers(self) -> list[str]:
        """Each broker as HOST:PORT."""
        servers = []
        for address in self.broker.split(","):
            match = _ADDRESS.fullmatch(address.strip().removeprefix("kafka://"))
            if not match or not 0 < int(match[2] or 9092) < 2**16:
                # What comes before an @ may be a password.
                raise InputError(f"--broker {address.rpartition('@')[2]!r} must be HOST:PORT and no more")
            servers.append(f"{match[1]}:{match[2] or 9092}")
        return servers

    @cached_property
    def topics(self) -> Topics:
        """The topics' names."""
        return Topics(*(f"{self.prefix}.{name.replace('_', '-')}" for name in Topics._fields))

    @property
    def group(self) -> str:
        """The workers' consumer group."""
        return f"{self.prefix}.workers"

    def client_arguments(self) -> dict[str, Any]:
        """Keyword arguments for any client of kafka-python or aiokafka, with the password and certificates of now."""
        arguments: dict[str, Any] = {
            "bootstrap_servers": self.servers,
            "security_protocol": self.security_protocol,
        }
        if self._tls:
            arguments["ssl_context"] = tls_context(self.tls_ca, self.tls_cert, self.tls_key)
        if self._sasl and self.sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM"):
            arguments["sasl_mechanism"] = "OAUTHBEARER"
            arguments["sasl_oauth_token_provider"] = self._token_provider()
        elif self._sasl:
            arguments["sasl_mechanism"] = self.sasl_mechanism
            arguments["sasl_plain_username"] = self.sasl_user
            arguments["sasl_plain_password"] = self._password()
        return arguments

    @property
    def _sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def _tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    def _check_sasl(self) -> None:
        mechanism, has_user = self.sasl_mechanism, self.sasl_user or self.sasl_password_file
        if mechanism == "AWS_MSK_IAM" and self.security_protocol != "SASL_SSL":
            raise InputError("--sasl-mechanism AWS_MSK_IAM needs --security-protocol SASL_SSL")
        if not self._sasl and (has_user or mechanism == "OAUTHBEARER"):
            raise InputError("the --sasl flags need --security-protocol SASL_SSL or SASL_PLAINTEXT")
        if mechanism == "OAUTHBEARER" and bool(self.oauth_token_file) == bool(self.oauth_token_url):
            raise InputError(
                "--sasl-mechanism OAUTHBEARER needs either --oauth-token-file or --oauth-token-url"
            )
        if self.oauth_token_file or mechanism == "AWS_MSK_IAM":
            if has_user:
                raise InputError(
                    "--oauth-token-file and AWS_MSK_IAM take no --sasl-user or --sasl-password-file"
                )
        elif self._sasl and not self.sasl_user:
            raise InputError(f"--security-protocol {self.security_protocol} needs --sasl-user")

    def _check_tokens(self) -> None:
        has_oauth = self.oauth_token_file or self.oauth_token_url or self.oauth_extensions
        if has_oauth and self.sasl_mechanism != "OAUTHBEARER":
            raise InputError("the --oauth flags need --sasl-mechanism OAUTHBEARER")
        if self.oauth_scope and not self.oauth_token_url:
            raise InputError("--oauth-scope needs --oauth-token-url")
        if self.oauth_token_url and not _keeps_secrets(self.oauth_token_url):
            raise InputError(
                "--oauth-token-url must be https, or http on loopback, with no user or password in it"
            )
        if self.oauth_extensions and not _EXTENSIONS.fullmatch(self.oauth_extensions):
            raise InputError(
                "--oauth-extensions must be NAME=VALUE pairs with commas, and a name only letters"
            )
        if self.sasl_mechanism == "AWS_MSK_IAM" and not _AWS_REGION.fullmatch(self.aws_region or ""):
            raise InputError("--sasl-mechanism AWS_MSK_IAM needs an --aws-region such as eu-west-1")
        if self.aws_region and self.sasl_mechanism != "AWS_MSK_IAM":
            raise InputError("--aws-region needs --sasl-mechanism AWS_MSK_IAM")

    def _password(self) -> str:
        if self.sasl_password_file is None:
            password = os.environ.get(PASSWORD_VARIABLE, "")
        else:
            password = read_secret("--sasl-password-file", self.sasl_password_file)
        if not password:
            raise InputError(f"SASL needs a password, in {PASSWORD_VARIABLE} or --sasl-password-file")
        return password

    def _token_provider(self) -> object:
        from hailgrid_streams import tokens

        if self.aws_region:
            source = tokens.from_aws(self.aws_region)
        elif self.oauth_token_file:
            source = tokens.from_file(self.oauth_token_file)
        else:
            login = self.sasl_user, self._password()
            source = tokens.from_endpoint(self.oauth_token_url, *login, self.oauth_scope, self.tls_ca)
        pairs = self.oauth_extensions.split(",") if self.oauth_extensions else []
        return tokens.TokenProvider(source, dict(pair.split("=", 1) for pair in pairs))


def who(connection: Connection) -> str:
    """The connection's user, for a message about its sign-in or its rights."""
    return f"user {connection.sasl_user!r}" if connection.sasl_user else "this client"


def _keeps_secrets(url: str) -> bool:
    """Whether what is sent there is hidden from the network, and the address itself may be shown."""
    try:
        parts = urlsplit(url)
        if not (parts.hostname and re.fullmatch(r"[!-~]+", url)) or "@" in parts.netloc or parts.port == 0:
            return False
        if parts.scheme == "http":
            return parts.hostname == "localhost" or ipaddress.ip_address(parts.hostname).is_loopback
    except ValueError:
        return False
    return parts.scheme == "https"
