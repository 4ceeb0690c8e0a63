"""The FILE argument and the options that every command which reads a file shares."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

if TYPE_CHECKING:
    import pandas as pd

    from rampwatch.streams.files.options import ReadOptions

Unit = Annotated[str | None, Option(metavar="W|kW|MW|GW|kWh|MWh", help="Unit of the power column.")]


@dataclass(frozen=True)
class Source:
    """A file of readings, and what the user said about it."""

    file: Annotated[Path, Argument(help="Readings: a plain CSV, or an operator's export.")]
    capacity: Annotated[float | None, Option(metavar="MW", help="Installed capacity; overrides the file's.")] = None
    site: Annotated[str | None, Option(help="The site's name, or which of the file's sites to take.")] = None
    kind: Annotated[
        Literal["wind", "solar", "load", "net-load"] | None,
        Option(help="What the site is. It also picks the column, in a file with several kinds."),
    ] = None
    timezone: Annotated[str | None, Option(help="Zone of stamps without an offset, and of the slots.")] = None
    time_column: Annotated[str | None, Option(help="Name or 1-based position.")] = None
    power_column: Annotated[list[str] | None, Option(help="Name or position; repeat it to add columns up.")] = None
    unit: Unit = None
    scale: Annotated[float, Option(help="Multiplies the power; -1 if export is negative.")] = 1.0
    counter: Annotated[bool | None, Option(help="Whether the energy is a meter's running total.")] = None
    stamps: Annotated[Literal["start", "end"] | None, Option(help="Which end of its interval a stamp names.")] = None
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows.")] = None
    step: Annotated[str | None, Option(help="Average finer readings into this step, like 15min.")] = None
    latitude: Annotated[float | None, Option(help="Of a solar site, until its clear sky is learnt.")] = None
    longitude: Annotated[float | None, Option(help="Goes with --latitude.")] = None
    weather: Annotated[Path | None, Option(metavar="FILE", help="Weather to join to the readings.")] = None
    weather_timezone: Annotated[str | None, Option(help="Of the weather's stamps, if not --timezone.")] = None
    weather_is_forecast: Annotated[bool, Option("--weather-is-forecast", help="It was known in advance.")] = False
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="How to read 01/02/2024.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark, if 1.234 leaves it open.")] = None
    encoding: Annotated[str | None, Option(help="Of text that is not Unicode, like cp1250.")] = None
    sheet: Annotated[str | None, Option(help="Which sheet, table or file of an archive to take.")] = None
    missing: Annotated[list[str] | None, Option(metavar="TEXT", help="A cell that stands for no value.")] = None
    row_length: Annotated[str | None, Option(help="The time that a row covers, if the rows leave it open.")] = None

    def read(self, sites: Sequence[str] = (), timezone: str | None = None) -> "pd.DataFrame":
        """The file in the plain CSV's columns. What was understood goes to standard error.

        `sites` and `timezone` come from a settings file. The file may then have a column for each site.
        """
        from rampwatch.streams.files.generation import read_generation

        options = replace(self._read_options(), sites=tuple(sites), timezone=self.timezone or timezone)
        return read_generation(self.file, options, note)

    def site_settings(self) -> dict[str, Any]:
        """The site keys among the options, as the Python functions take them."""
        return {
            "capacity_mw": self.capacity,
            "kind": self.kind,
            "timezone": self.timezone,
            "step": self.step,
            "latitude": self.latitude,
            "longitude": self.longitude,
        }

    def _read_options(self) -> "ReadOptions":
        from rampwatch.streams.files.options import ReadOptions

        return ReadOptions(
            site=self.site,
            kind=self.kind,
            timezone=self.timezone,
            time_column=self.time_column,
            power_columns=tuple(self.power_column or ()),
            unit=self.unit,
            scale=self.scale,
            counter=self.counter,
            stamps=self.stamps,
            where=tuple(self.where or ()),
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
            missing=tuple(self.missing or ()),
            row_length=self.row_length,
            weather=self.weather,
            weather_timezone=self.weather_timezone,
            weather_is_forecast=self.weather_is_forecast,
        )


def reads_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the shared options. They reach it as its first argument, a `Source`."""
    shared = inspect.signature(Source).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    file, *options = shared.values()
    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (file, *own, *options)]

    @functools.wraps(command)
    def with_source(**given: Any) -> None:
        from rampwatch.settings.errors import input_errors

        source = Source(**{name: given.pop(name) for name in shared})
        with input_errors(source.file):
            command(source, **given)

    with_source.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_source.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_source


def note(text: str) -> None:
    print(text, file=sys.stderr)
