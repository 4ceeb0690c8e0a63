"""The monitor's settings file."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.site import Duration, Site
from rampwatch.settings.errors import input_errors
from rampwatch.settings.groups import GROUP_DEFAULTS, load_groups
from rampwatch.settings.operation import OperationSettings
from rampwatch.settings.outlets import EmailTables, Iec104Settings, WebhookSettings, check_outlets
from rampwatch.settings.plant import load_plant
from rampwatch.settings.values import LocalFile
from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings import SourceSettings, WeatherSettings
from rampwatch.streams.feeds.settings.plant import KafkaSettings
from rampwatch.streams.files.toml import read_toml

Agent = Literal["ramps", "groups", "forecast", "control", "incidents"]
# Every agent, each after those that feed it.
STORED_AGENTS: tuple[Agent, ...] = get_args(Agent)
# Those that a worker can be told to run. The other two run wherever the ramps agent does.
AGENTS: tuple[Agent, ...] = ("ramps", "forecast", "control")


class SiteSettings(Site):
    """A site, and where its data comes from."""

    history: LocalFile | None = Field(None, description="Past readings, loaded once")
    train_on_s: Duration | None = Field(
        None, alias="train_on", description="How much of the history the forecaster starts from; less is quicker"
    )
    source: SourceSettings | None = Field(None, description="A feed to poll for readings")
    weather: WeatherSettings | None = Field(None, description="A feed to poll for weather")


class Settings(OperationSettings):
    agents: tuple[Annotated[Agent, BeforeValidator(lambda name: str(name).strip().lower())], ...] = Field(
        AGENTS, description="Which agents this worker runs"
    )
    webhooks: tuple[WebhookSettings, ...] = Field((), description="Where to post alerts and set-points")
    email: EmailTables = Field((), description="Where to mail incidents")
    iec104: Iec104Settings | None = Field(None, description="An IEC 60870-5-104 outstation")
    sites: dict[str, SiteSettings] = Field(min_length=1)
    groups: dict[str, Group] = Field({}, description="Sums of sites")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        chosen = set(self.agents) & set(AGENTS)
        if self.kafka is None and chosen != set(AGENTS[: max(1, len(chosen))]):
            raise ValueError("agents: without kafka, each agent needs those before it in ramps, forecast, control")
        for site in self.sites.values():
            if isinstance(site.source, KafkaSettings) and not (site.source.brokers or self.kafka):
                raise ValueError(
                    f"sites.{site.name}.source: set the top-level key kafka, or give the source its own brokers"
                )
        check_outlets(self.webhooks, self.iec104, self.series, self.email)
        return self

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.sites, self.groups)

    @property
    def series(self) -> dict[str, Site]:
        """The sites and the groups."""
        return self.fleet.series

    @property
    def shared_timezone(self) -> str | None:
        """The zone that every site states, if there is one."""
        zones = {site.timezone if "timezone" in site.model_fields_set else None for site in self.sites.values()}
        return zones.pop() if len(zones) == 1 else None

    @property
    def running_agents(self) -> tuple[Agent, ...]:
        """The agents that this worker starts: those that it was told to run, if they have anything to serve."""
        wanted = {*self.agents, "groups", "incidents"} if "ramps" in self.agents else set(self.agents)
        if not self.groups:
            wanted.discard("groups")
        if not any(site.plant for site in self.sites.values()):
            wanted.discard("control")
        return tuple(agent for agent in STORED_AGENTS if agent in wanted)


def _keys(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


def load_settings(path: Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """`overrides` are site keys that replace those of every site and group."""
    overrides = overrides or {}
    tables = read_toml(path)
    context = {"folder": path.parent}
    with input_errors(path, (*_keys(Settings), "defaults")):
        defaults = _table(tables.pop("defaults", {}), "defaults")
        sites = _table(tables.pop("sites", {}), "sites")
        if not sites:
            raise InputError("there is no site; add a table like [sites.north] with its capacity_mw")
        groups = _table(tables.pop("groups", {}), "groups")
        site_defaults = {key: value for key, value in defaults.items() if key not in GROUP_DEFAULTS}
        plants: dict[Path, Any] = {}
        tables["sites"] = {}
        for name, own in sites.items():
            place = f"[sites.{name}]" + (" with [defaults]" if defaults else "")
            keys = {"name": name} | site_defaults | _table(own, f"sites.{name}") | dict(overrides)
            with input_errors(place, _keys(SiteSettings)):
                if keys["name"] != name:
                    raise InputError("name is not a key; the table's own name is the site's")
                if isinstance(keys.get("plant"), str):
                    file = path.parent / Path(keys["plant"]).expanduser()
                    keys["plant"] = plants.get(file) or plants.setdefault(file, load_plant(file))
                tables["sites"][name] = site = SiteSettings.model_validate(keys, context=context)
                if site.has_detector:
                    detector_for(site)
        groups = {name: _table(own, f"groups.{name}") for name, own in groups.items()}
        tables["groups"] = load_groups(groups, defaults, overrides, tables["sites"])
        return Settings.model_validate(tables, context=context)


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table; write [{name}] on a line of its own, with its keys below")
    return value
