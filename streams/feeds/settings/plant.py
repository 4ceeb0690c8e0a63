"""The settings of the sources that speak a plant's own protocols."""

import math
import re
import ssl
from collections.abc import Hashable
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.common import (
    FeedSettings,
    LocalPath,
    Seconds,
    Texts,
    Variable,
    from_environment,
    own_zone,
)
from rampwatch.streams.files.cells.units import is_energy, to_mw
from rampwatch.streams.files.clock.zones import find_zone
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.values.vocabulary import PLAIN_COLUMNS

MAX_MODBUS_REGISTERS = 125
_COLUMNS = ("time", "quality", *PLAIN_COLUMNS)


def _power_unit(given: str) -> str:
    try:
        unit = ReadOptions(unit=given).unit
    except InputError:
        unit = None
    if unit is None or is_energy(unit):
        raise ValueError("a live source gives power; write W, kW, MW or GW")
    return unit


def _url(example: str, **ports: int) -> AfterValidator:
    """Checks a URL against its protocol's schemes, and fills in the scheme's usual port."""

    def validate(text: str) -> str:
        url = URL(text.strip())
        if url.scheme not in ports or not url.host:
            raise ValueError(f"write it like {example}; it may start with {' or '.join(f'{s}://' for s in ports)}")
        if url.user or url.password:
            raise ValueError("a URL may not hold a user or password; give username and password_env instead")
        return str(url.with_port(url.explicit_port or ports[url.scheme]))

    return AfterValidator(validate)


def _dotted(table: Any) -> Any:
    """TOML reads `data.tag = 1` as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in sorted(table.items()):
        inner = _dotted(value)
        flat |= {f"{key}.{path}": cell for path, cell in inner.items()} if isinstance(inner, dict) else {key: value}
    return flat


def _plain_columns(fields: dict[str, str]) -> dict[str, str]:
    for column in fields:
        if column not in _COLUMNS and not re.fullmatch(r"forecast_\w+|.+_mwh?", column):
            likely = (get_close_matches(column, _COLUMNS) or ["power_mw"])[0]
            raise ValueError(f'{column!r} is not a plain column; the column comes first, like {likely} = "data.p"')
    return fields


def _zone(name: str) -> str:
    find_zone(name, "timezone")
    return name


class PowerScale(FeedSettings):
    unit: Annotated[str, AfterValidator(_power_unit)] = "MW"
    scale: float = Field(1.0, description="Multiplies the power; -1 for a meter that counts export as negative")

    def in_mw(self, value: float) -> float:
        return to_mw(value, self.unit)

    def power_mw(self, value: float) -> float | None:
        """None for a gap. Twelve digits are more than any meter has, and drop the rounding error of scaling."""
        power_mw = float(f"{self.in_mw(value * self.scale):.12g}")
        return power_mw + 0.0 if math.isfinite(power_mw) else None


class FieldMapping(PowerScale):
    """Where a JSON message holds each plain column."""

    fields: Annotated[dict[str, str], AfterValidator(_plain_columns)] = Field({}, description="Column = dotted path")
    where: Annotated[dict[str, bool | int | float | str], BeforeValidator(_dotted)] = Field(
        {}, description="Dotted path = value, for the messages that are this site's"
    )
    good_quality: Texts = Field((), description="The marks of a good reading, if the usual ones do not fit")
    timezone: Annotated[str, AfterValidator(_zone)] | None = Field(None, description="Of times without an offset")

    def completed(self, site: dict[str, Any]) -> Self:
        return self.model_copy(update={"timezone": self.timezone or own_zone(site)})

    def path_of(self, column: str) -> str:
        return self.fields.get(column, column)


class HttpSettings(FieldMapping):
    type: Literal["http"]


class Connection(FeedSettings):
    """How to reach a server. Sites whose settings differ only in what they read share one connection."""

    type: str
    certificate_file: LocalPath | None = Field(None, description="This client's certificate")
    key_file: LocalPath | None = Field(None, description="Its key, unless certificate_file holds that too")

    @property
    def server(self) -> Hashable:
        of_site = {*FieldMapping.model_fields, "topic", "node", *_Register.model_fields}
        return tuple((name, value) for name, value in self if name not in of_site)


class _Tls(Connection):
    ca_file: LocalPath | None = Field(None, description="Certificates to trust in place of the system's")

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                context.load_cert_chain(self.certificate_file, self.key_file, password="")
        except OSError as error:
            raise InputError(
                f"ca_file, certificate_file or key_file cannot be read ({error}); give PEM files"
            ) from None
        return context

    def _check_tls(self, url: str, scheme: str) -> None:
        if (self.ca_file or self.certificate_file) and not url.startswith(scheme):
            raise ValueError(f"ca_file and certificate_file are for TLS; start the url with {scheme}")


class _Login(Connection):
    username: str | None = None
    username_env: Variable | None = Field(None, description="By default RAMPWATCH_<TYPE>_USERNAME")
    password_env: Variable | None = Field(None, description="By default RAMPWATCH_<TYPE>_PASSWORD")

    def credentials(self) -> tuple[str | None, str | None]:
        prefix = f"RAMPWATCH_{self.type.upper()}"
        username = self.username or from_environment(self.username_env, f"{prefix}_USERNAME")
        return username, from_environment(self.password_env, f"{prefix}_PASSWORD")


def _topic_filter(topic: str) -> str:
    if not re.fullmatch(r"(([^/+#\0]*|\+)/)*([^/+#\0]*|[+#])", topic) or not 0 < len(topic.encode()) < 2**16:
        raise ValueError("write it like plant/north; + stands for one whole part, and # for all the last ones")
    return topic


class MqttSettings(FieldMapping, _Tls, _Login):
    type: Literal["mqtt"]
    every_s: Seconds = Field(1, alias="every", gt=0, description="The pause before connecting again")
    url: Annotated[str, _url("mqtt://127.0.0.1:1883", mqtt=1883, mqtts=8883)]
    topic: Annotated[str, AfterValidator(_topic_filter)]
    client_id: str | None = Field(None, description="By default one that is made up for this deployment")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        self._check_tls(self.url, "mqtts://")
        return self


class KafkaSettings(FieldMapping, _Tls, _Login):
    """The keys after `brokers` are for those brokers. The monitor's own are reached as its settings say."""

    type: Literal["kafka"]
    every_s: Seconds = Field(1, alias="every", gt=0, description="The pause before connecting again")
    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")
    brokers: str | None = Field(None, pattern=r"^\S+:\d+( *, *\S+:\d+)*$", description="By default the monitor's own")
    tls: bool = False
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        access = {"tls", "sasl", *_Tls.model_fields, *_Login.model_fields} - {"type", *FeedSettings.model_fields}
        if not self.brokers and (given := access & self.model_fields_set):
            raise ValueError(f"{min(given)} needs brokers; the monitor's own are reached with its kafka_* keys")
        return self


class _Register(FeedSettings):
    device: int = Field(1, ge=0, le=255, description="The unit identifier")
    register_address: int = Field(alias="register", ge=0, lt=2**16, description="The protocol's address, from 0")
    register_type: Literal["holding", "input"] = "holding"
    data_type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "int16"
    word_order: Literal["big", "little"] = Field("big", description="big has the high word first")
    scale_register: int | None = Field(None, ge=0, lt=2**16, description="Holds a power of ten, as in SunSpec")
    missing: Annotated[tuple[float, ...], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = Field(
        (), description="Further values that stand for no value"
    )

    @property
    def value_addresses(self) -> range:
        return range(self.register_address, self.register_address + int(self.data_type[-2:]) // 16)

    @property
    def addresses(self) -> range:
        """What one request reads. A device may change the scale factor at any time, so it comes with its value."""
        needed = [*self.value_addresses, *([] if self.scale_register is None else [self.scale_register])]
        return range(min(needed), max(needed) + 1)


class ModbusSettings(PowerScale, _Tls, _Register):
    type: Literal["modbus"]
    every_s: Seconds = Field(10, alias="every", gt=0)
    url: Annotated[str, _url("tcp://127.0.0.1:502", tcp=502, tls=802)]

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        self._check_tls(self.url, "tls://")
        if self.addresses.stop > 2**16:
            raise ValueError("register: the value would reach past the last address, 65535")
        if self.scale_register in self.value_addresses:
            raise ValueError("scale_register is one of the value's own registers; check it and data_type")
        if len(self.addresses) > MAX_MODBUS_REGISTERS:
            raise ValueError(f"scale_register must be within {MAX_MODBUS_REGISTERS} registers of the value; use scale")
        return self

    def completed(self, site: dict[str, Any]) -> Self:
        return self.model_copy(update={"every_s": _often_enough(self.every_s, site)})


def _node_id(node: str) -> str:
    if not re.fullmatch(r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)", node.strip()):
        raise ValueError("write it like ns=2;s=North.P, ns=2;i=1001 or nsu=urn:plant;s=North.P")
    return node.strip()


class OpcUaSettings(PowerScale, _Login):
    type: Literal["opcua"]
    every_s: Seconds = Field(10, alias="every", gt=0, description="How often a steady value is confirmed")
    url: Annotated[str, _url("opc.tcp://127.0.0.1:4840", **{"opc.tcp": 4840})]
    node: Annotated[str, AfterValidator(_node_id)]
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = Field(
        None, description="The policy with which to sign and encrypt"
    )
    server_certificate_file: LocalPath | None = Field(None, description="The one certificate that is trusted")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        needed = (self.security, self.certificate_file, self.key_file, self.server_certificate_file)
        if any(needed) and not all(needed):
            raise ValueError("give all of security, certificate_file, key_file and server_certificate_file, or none")
        return self

    def completed(self, site: dict[str, Any]) -> Self:
        return self.model_copy(update={"every_s": _often_enough(self.every_s, site)})


def _often_enough(every_s: int, site: dict[str, Any]) -> int:
    """A source that we ask ourselves must not go stale between two of our requests."""
    return max(1, min(every_s, (site.get("stale_after_s") or 3 * every_s) // 3))
