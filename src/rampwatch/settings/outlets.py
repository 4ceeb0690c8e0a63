"""The settings of the outlets."""

import os
import re
import ssl
from abc import abstractmethod
from collections.abc import Collection, Sequence
from hashlib import blake2s
from ipaddress import ip_address, ip_network
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rampwatch.agents.site import Duration, zone_name
from rampwatch.settings.values import is_loopback, split_address
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import AlertKind, Severity
from rampwatch.streams.times import DAY_S

# Each site has a block of this many information object addresses, and an address has three bytes.
ADDRESSES_PER_SITE = 100
ADDRESSES = 2**24

SMTPS_PORT = 465

_VARIABLE = r"^[A-Za-z_][A-Za-z0-9_]*$"


class QueueSettings(BaseModel):
    """What webhooks and e-mail share: which events go into a message, and for how long it is tried."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    name: str | None = Field(None, pattern=r"^[\w.-]{1,60}$", description="Names its queue, metrics and log lines")
    ca_file: Path | None = Field(None, description="Certificates to trust in place of the system's")
    events: tuple[Literal["alert", "incident", "setpoint"], ...] = Field(("alert", "setpoint"), min_length=1)
    kinds: tuple[AlertKind, ...] | None = Field(None, min_length=1, description="Of alerts and incidents")
    min_severity: Severity = "warning"
    sites: tuple[str, ...] | None = Field(None, min_length=1, description="Sites and groups; by default, all")
    give_up_after_s: Duration = Field(DAY_S, alias="give_up_after", description="An older event is dropped")

    @field_validator("ca_file")
    @classmethod
    def _beside_settings(cls, path: Path, info: ValidationInfo) -> Path:
        return (info.context or {}).get("folder", Path()) / path.expanduser()

    @property
    @abstractmethod
    def queue(self) -> str:
        """The same on every worker and after every restart, and safe to show."""

    def tls_context(self) -> ssl.SSLContext | None:
        try:
            return ssl.create_default_context(cafile=self.ca_file) if self.ca_file else None
        except OSError as error:
            raise InputError(f"ca_file: {self.ca_file} cannot be used ({error}); give a PEM file") from None


class WebhookSettings(QueueSettings):
    """A receiver. Its URL may be a secret, so no message quotes it."""

    url: SecretStr | None = None
    url_env: str | None = Field(None, pattern=_VARIABLE, description="The variable that holds the URL")
    secret: SecretStr | None = Field(None, min_length=1, description="Signs each request")
    secret_env: str | None = Field(None, pattern=_VARIABLE, description="The variable that holds the secret")
    format: Literal["json", "slack", "teams"] = "json"

    @model_validator(mode="after")
    def _one_source_each(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give url, or url_env with the name of the variable that holds it")
        if self.secret and self.secret_env:
            raise ValueError("give secret or secret_env, not both")
        if self.url is not None:
            self.read_url()
        return self

    @property
    def queue(self) -> str:
        url = self.url.get_secret_value() if self.url else ""
        return self.name or self.url_env or f"webhook-{blake2s(url.encode(), digest_size=4).hexdigest()}"

    def read_url(self) -> str:
        url = _given("url", self.url, self.url_env) or ""
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable()
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(f"{self.url_env or 'url'} is not a URL; write it like https://dispatch.example/hook")
        return url

    def read_secret(self) -> str | None:
        return _given("secret", self.secret, self.secret_env)


def _mail_address(text: str) -> str:
    if not re.fullmatch(r"[\w.!#$%&'*+/^{|}~-]+@[\w-]+(\.[\w-]+)*", text.strip(), re.ASCII):
        raise ValueError("it is not an e-mail address; write it like dispatch@example.org")
    return text.strip()


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


MailAddress = Annotated[str, AfterValidator(_mail_address)]


class EmailSettings(QueueSettings):
    """A mail server, and who gets incidents through it."""

    server: str = Field(description="Its host and port")
    sender: MailAddress = Field(alias="from")
    to: Annotated[tuple[MailAddress, ...], BeforeValidator(_as_list)] = Field(min_length=1)
    tls: Literal["starttls", "tls", "none"] | None = Field(None, description="The default suits the server's address")
    username: str | None = Field(None, min_length=1)
    password_env: str | None = Field(None, pattern=_VARIABLE, description="The variable that holds the password")
    events: tuple[Literal["incident"], ...] = Field(("incident",), min_length=1)

    @field_validator("server")
    @classmethod
    def _is_address(cls, server: str) -> str:
        split_address(server)
        return server.strip()

    @model_validator(mode="after")
    def _login_is_safe(self) -> Self:
        if (self.username is None) != (self.password_env is None):
            raise ValueError("give username and password_env together, or neither")
        if self.username and self.encryption == "none" and not is_loopback(self.host_and_port[0]):
            raise ValueError('tls = "none" would send the password in the clear; remove it, or the login')
        return self

    @property
    def queue(self) -> str:
        return self.name or f"email-{blake2s(' '.join(sorted(self.to)).encode(), digest_size=4).hexdigest()}"

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.server)

    @property
    def encryption(self) -> str:
        host, port = self.host_and_port
        return self.tls or ("tls" if port == SMTPS_PORT else "none" if is_loopback(host) else "starttls")

    def read_password(self) -> str | None:
        return _given("password", None, self.password_env)


# One [email] table, or several of [[email]].
EmailTables = Annotated[tuple[EmailSettings, ...], BeforeValidator(_as_list)]


def _given(key: str, value: SecretStr | None, variable: str | None) -> str | None:
    """The environment is read only by the worker that sends, so other commands need no secrets."""
    if variable is None:
        return value.get_secret_value().strip() if value else None
    if text := os.environ.get(variable, "").strip():
        return text
    raise InputError(f"the variable that {key}_env names is empty; set it in the worker's environment")


class Iec104Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    address: str = Field("127.0.0.1:2404", description="Where to listen")
    peers: tuple[str, ...] = Field((), description="The addresses or networks of the masters that may connect")
    common_address: int = Field(1, ge=1, le=65534, description="Of the ASDUs")
    sites: dict[str, Annotated[int, Field(ge=0, le=ADDRESSES - ADDRESSES_PER_SITE)]] | None = Field(
        None, min_length=1, description="The sites and groups to serve, each with the base of its addresses"
    )
    timezone: str = Field("UTC", description="The clock of the time tags")
    interrogation_time_tags: bool = Field(False, description="On only for a master that departs from the standard")
    buffer: int = Field(10_000, ge=0, le=50_000, description="The most changes kept for a master that is away")
    k: int = Field(12, ge=1, le=32767, description="The most frames sent and not yet acknowledged")
    w: int = Field(8, ge=1, le=32767, description="The most frames received before they are acknowledged")
    t1_s: Duration = Field(15, alias="t1", description="The wait for an acknowledgement, after which the link closes")
    t2_s: Duration = Field(10, alias="t2", description="The longest wait before acknowledging")
    t3_s: Duration = Field(20, alias="t3", description="The time between test frames")

    _known_zone = field_validator("timezone")(zone_name)

    @field_validator("address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        split_address(address)
        return address.strip()

    @field_validator("peers", mode="before")
    @classmethod
    def _networks(cls, peers: Any) -> tuple[str, ...]:
        try:
            return tuple(str(ip_network(peer.strip())) for peer in ([peers] if isinstance(peers, str) else peers))
        except (AttributeError, TypeError, ValueError):
            raise ValueError('list addresses or networks, like ["192.0.2.7", "198.51.100.0/28"]') from None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.t2_s >= self.t1_s:
            raise ValueError("t2 must be shorter than t1, or the link closes before it is acknowledged")
        if not self.peers and not is_loopback(self.host_and_port[0]):
            raise ValueError("the protocol has no login, so an address beyond loopback needs the masters in peers")
        blocks = sorted((base, site) for site, base in (self.sites or {}).items())
        for (base, site), (next_base, next_site) in pairwise(blocks):
            if next_base - base < ADDRESSES_PER_SITE:
                raise ValueError(f"sites: {site!r} and {next_site!r} overlap; set them {ADDRESSES_PER_SITE} apart")
        return self

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.address)

    def admits(self, host: str) -> bool:
        return any(ip_address(host) in ip_network(peer) for peer in self.peers) if self.peers else is_loopback(host)

    def bases(self, sites: Collection[str]) -> dict[str, int]:
        return self.sites or {site: place * ADDRESSES_PER_SITE for place, site in enumerate(sites, 1)}


def check_outlets(
    webhooks: Sequence[WebhookSettings],
    iec104: Iec104Settings | None,
    sites: Collection[str],
    email: Sequence[EmailSettings] = (),
) -> None:
    """What the tables cannot check alone. `sites` holds the groups too."""
    tables: dict[str, QueueSettings] = {f"webhooks[{place}]": each for place, each in enumerate(webhooks, 1)}
    tables |= {f"email[{place}]": each for place, each in enumerate(email, 1)}
    queues: dict[str, str] = {}
    for place, table in tables.items():
        if (first := queues.setdefault(table.queue, place)) != place:
            raise InputError(f"{first} and {place} have the same name or address; give each a name of its own")
    named = {"iec104": (iec104 and iec104.sites) or ()} | {place: table.sites or () for place, table in tables.items()}
    for place, names in named.items():
        if unknown := [name for name in names if name not in sites]:
            raise InputError(f"{place}.sites: {unknown[0]!r} is not under [sites] or [groups]; correct or remove it")
