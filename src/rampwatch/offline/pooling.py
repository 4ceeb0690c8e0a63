"""A group beside its members: ramps partly cancel in a sum, so the group needs less reserve than they do apart."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.reserve.static import CONFIDENCES, static_reserve_mw
from rampwatch.offline.fleet import load_fleet
from rampwatch.offline.inputs import Data, prepare
from rampwatch.streams.errors import InputError, first_few


@dataclass(frozen=True)
class Member:
    """A site of a group, and its prepared series. `sign` is -1 if the group subtracts it."""

    site: Site
    frame: pd.DataFrame
    sign: int


def prepare_with_members(
    data: Data, config: str | PathLike[str] | None, **keys: Any
) -> tuple[Site, pd.DataFrame, list[Member]]:
    """As `prepare`. With `config`, `site` names a site or group of those settings; by default the outermost group."""
    if config is None:
        return *prepare(data, **keys), []
    chosen = keys.pop("site", None)
    loaded = load_fleet(data, config, **keys)
    fleet = loaded.fleet
    choices = [name for name in fleet.outermost if name in fleet.groups] or list(fleet.sites)
    name = chosen or (choices[0] if len(choices) == 1 else None)
    if name not in fleet.series:
        fault = f"{name!r} is not in the settings" if name else "the settings have no single outermost group"
        raise InputError(f"{fault}; choose a group or site with --site, such as {first_few(choices)}")
    signs = fleet.groups[name].signs if name in fleet.groups else {}
    site, frame = loaded.prepared(name)
    with warnings.catch_warnings():
        # The group has warned of what each member sets aside.
        warnings.simplefilter("ignore", UserWarning)
        members = [Member(*loaded.prepared(member), sign) for member, sign in signs.items() if member in loaded.frames]
    return site, frame, members


def member_reserves(members: list[Member], starts: pd.Index, interval_s: int) -> pd.DataFrame:
    """Each member's own static reserve, from those of its ramps that start when one of the group's does."""
    columns = ["capacity_mw", "sigma_mw", *map(reserve_column, CONFIDENCES)]
    table = pd.DataFrame(np.nan, pd.Index([member.site.name for member in members], name="site"), columns)
    interval = pd.Timedelta(seconds=interval_s)
    for member in members:
        level_mw = member.frame["level_mw"]
        changes_mw = (level_mw.shift(-1, interval) - level_mw).reindex(starts).dropna()
        table.loc[member.site.name, ["capacity_mw", "sigma_mw"]] = [member.site.capacity_mw, changes_mw.std()]
        for confidence in CONFIDENCES:
            with suppress(UnusableDataError):
                reserve_mw = static_reserve_mw(changes_mw.to_numpy(), confidence)
                table.loc[member.site.name, reserve_column(confidence)] = reserve_mw
    return table


def with_saving(reserve: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """The group's reserve table, with the sum of the members' reserves and what the group saves against it."""
    sums_mw = [members[reserve_column(confidence)].sum(min_count=1) for confidence in reserve.index]
    members_mw = pd.Series(sums_mw, reserve.index)
    saving_mw = members_mw - reserve["mw"]
    return reserve.assign(members_mw=members_mw, saving_mw=saving_mw, saving=saving_mw / members_mw)


def reserve_column(confidence: float) -> str:
    return f"reserve_{100 * confidence:g}_mw".replace(".", "_")
