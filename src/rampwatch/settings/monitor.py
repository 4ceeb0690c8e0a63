"""The monitor's settings file."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.site import Duration, Site
from rampwatch.settings.errors import input_errors
from rampwatch.settings.outlets import Iec104Settings, WebhookSettings, check_outlets
from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings import SourceSettings, WeatherSettings
from rampwatch.streams.files.toml import read_toml
from rampwatch.streams.kafka.cluster import Cluster

Agent = Literal["ramps", "forecast", "control"]
AGENTS: tuple[Agent, ...] = get_args(Agent)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}; a relative path starts at the settings file's folder")
    return path


def _address(text: str) -> str:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", text.strip())
    if not match or int(match[2]) > 65535:
        raise ValueError("write it as host:port, like 127.0.0.1:9092")
    return match[0]


def _addresses(text: str) -> str:
    return ",".join(_address(part.strip().removeprefix("kafka://")) for part in text.split(","))


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name := name.strip().lower().removesuffix(".")):
        raise ValueError("write a host name alone, with no scheme or port, like monitor.example.org")
    return name


def _redis_url(url: str) -> str:
    if not re.fullmatch(
        r"rediss?://(.*@)?(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/\d*)?(\?.*)?|unix://.+", url.strip()
    ):
        raise ValueError("write it as a URL, like redis://127.0.0.1:6379/0, or rediss:// for TLS")
    return url.strip()


LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
LocalFile = Annotated[LocalPath, AfterValidator(_existing)]


class SiteSettings(Site):
    """A site, and where its data comes from."""

    history: LocalFile | None = Field(None, description="Past readings, loaded once")
    train_on_s: Duration | None = Field(
        None, alias="train_on", description="How much of the history the forecaster starts from; less is quicker"
    )
    source: SourceSettings | None = Field(None, description="A feed to poll for readings")
    weather: WeatherSettings | None = Field(None, description="A feed to poll for weather")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

    kafka: Annotated[str, AfterValidator(_addresses)] | None = Field(None, description="Brokers, separated by commas")
    kafka_tls: bool = Field(False, description="Speak TLS to the brokers")
    kafka_ca_file: LocalFile | None = Field(None, description="Certificates to trust in place of the system's")
    kafka_certificate_file: LocalFile | None = Field(None, description="This client's certificate and key, in PEM")
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(None, description="SASL mechanism")
    partitions: int = Field(8, ge=1, le=10_000, description="Of topics that do not exist yet; the most workers")
    session_timeout_s: Duration = Field(
        "10s", alias="session_timeout", description="Silence after which a worker loses its partitions"
    )

    redis: Annotated[str, AfterValidator(_redis_url)] | None = Field(None, description="URL; else an embedded server")
    redis_ca_file: LocalFile | None = Field(None, description="Certificates to trust for rediss://")
    redis_cluster: bool = Field(False, description="The URL is a node of a Redis Cluster")
    data_dir: LocalPath = Field(Path("rampwatch-data"), description="Where the embedded server keeps its data")

    http: Annotated[str, AfterValidator(_address)] = Field("127.0.0.1:8470", description="Where to serve HTTP")
    http_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        (), description="Names that browsers may use for the server, besides localhost and its addresses"
    )
    http_requests_per_s: int = Field(500, ge=1, description="From one client, with ten seconds' worth at once")
    agents: tuple[Annotated[Agent, BeforeValidator(lambda name: str(name).strip().lower())], ...] = Field(
        AGENTS, description="Which agents this worker runs"
    )
    webhooks: tuple[WebhookSettings, ...] = Field((), description="Where to post alerts and set-points")
    iec104: Iec104Settings | None = Field(None, description="An IEC 60870-5-104 outstation")
    sites: dict[str, SiteSettings] = Field(min_length=1)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.kafka is None and set(self.agents) != set(AGENTS[: max(1, len(set(self.agents)))]):
            raise ValueError("agents: without kafka, each agent needs those before it in ramps, forecast, control")
        if self.redis_ca_file and not (self.redis or "").startswith("rediss://"):
            raise ValueError("redis_ca_file needs a redis URL that starts with rediss://")
        if self.redis_cluster and not self.redis:
            raise ValueError("redis_cluster needs the URL of one node in redis")
        check_outlets(self.webhooks, self.iec104, self.sites)
        return self

    @cached_property
    def cluster(self) -> Cluster | None:
        tls = self.kafka_tls or bool(self.kafka_ca_file or self.kafka_certificate_file)
        files = (self.kafka_ca_file, self.kafka_certificate_file)
        return Cluster(self.kafka, tls, *files, self.kafka_sasl) if self.kafka else None

    @property
    def http_host_and_port(self) -> tuple[str, int]:
        host, _, port = self.http.rpartition(":")
        return host.strip("[]"), int(port)


def _keys(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


def load_settings(path: Path) -> Settings:
    tables, context = read_toml(path), {"folder": path.parent}
    with input_errors(path, (*_keys(Settings), "defaults")):
        defaults, sites = _table(tables.pop("defaults", {}), "defaults"), _table(tables.pop("sites", {}), "sites")
        if not sites:
            raise InputError("there is no site; add a table like [sites.north] with its capacity_mw")
        plants: dict[Path, Any] = {}
        tables["sites"] = {}
        for name, own in sites.items():
            place = f"[sites.{name}]" + (" with [defaults]" if defaults else "")
            keys = {"name": name} | defaults | _table(own, f"sites.{name}")
            with input_errors(place, _keys(SiteSettings)):
                if keys["name"] != name:
                    raise InputError("name is not a key; the table's own name is the site's")
                if isinstance(keys.get("plant"), str):
                    file = path.parent / Path(keys["plant"]).expanduser()
                    keys["plant"] = plants.get(file) or plants.setdefault(file, load_plant(file))
                tables["sites"][name] = site = SiteSettings.model_validate(keys, context=context)
                if site.has_detector:
                    detector_for(site)
        return Settings.model_validate(tables, context=context)


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table; write [{name}] on a line of its own, with its keys below")
    return value
