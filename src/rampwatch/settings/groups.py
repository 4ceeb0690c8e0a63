"""The `[groups]` tables: their members found, and their kind, step and capacity worked out from them."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rampwatch.agents.groups.group import Group
from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.site import Site
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import format_duration

# A group has no meter, place or plant of its own, and its members decide the rest.
_NOT_FOR_GROUPS = {
    *("name", "signs", "has_own_capacity"),
    *("plant", "history", "source", "weather", "latitude", "longitude", "limit_mw", "confirm_for", "hold_for"),
}
# What [defaults] says of these is about each site, and not about their sum.
_NOT_FROM_DEFAULTS = {"capacity_mw", "kind", "step", "step_offset"}
GROUP_KEYS = tuple(
    key for name, field in Group.model_fields.items() if (key := field.alias or name) not in _NOT_FOR_GROUPS
)
# Keys that [defaults] may give for groups, and that sites do not take.
GROUP_DEFAULTS = ("min_coverage", "incident_share")


def load_groups(
    tables: Mapping[str, dict[str, Any]],
    defaults: Mapping[str, Any],
    overrides: Mapping[str, Any],
    sites: Mapping[str, Site],
) -> dict[str, Group]:
    named: dict[str, dict[str, list[str]]] = {}
    for name, own in tables.items():
        with input_errors(f"[groups.{name}]"):
            if name in sites:
                raise InputError("a site has this name too; rename one of them")
            if misplaced := sorted(own.keys() & _NOT_FOR_GROUPS):
                raise InputError(f"{misplaced[0]} is not a key of a group; remove it, or give it to a member")
            named[name] = {key: _expand(key, own.get(key, []), sites, tables) for key in ("members", "minus")}
            if not named[name]["members"]:
                raise InputError('it has no members; name some, like members = ["north", "south"]')

    groups: dict[str, Group] = {}
    for name in _inner_first(named):
        with input_errors(f"[groups.{name}]", GROUP_KEYS):
            groups[name] = _group(
                {"name": name} | _inherited(defaults) | tables[name] | _inherited(overrides) | named[name],
                sites,
                groups,
            )
    return {name: groups[name] for name in tables}


def _inherited(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key in GROUP_KEYS and key not in _NOT_FROM_DEFAULTS}


def _expand(key: str, entries: Any, sites: Mapping[str, Site], groups: Mapping[str, Any]) -> list[str]:
    """A pattern matches sites alone, so that "*" does not put a group inside itself."""
    if not isinstance(entries, list) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'{key} must be a list of names, like {key} = ["north", "off_*"]')
    names = []
    for entry in entries:
        if entry in sites or entry in groups:
            names.append(entry)
        elif matches := [site for site in sites if fnmatchcase(site, entry)]:
            names += matches
        elif set(entry) & set("*?["):
            raise InputError(f"{key}: the pattern {entry!r} matches no site; correct or remove it")
        else:
            likely = get_close_matches(entry, [*sites, *groups], n=1)
            advice = f"did you mean {likely[0]}?" if likely else "add its table, or remove it"
            raise InputError(f"{key}: there is no site or group {entry!r}; {advice}")
    return list(dict.fromkeys(names))


def _inner_first(named: Mapping[str, Mapping[str, list[str]]]) -> list[str]:
    subgroups = {
        name: [inner for inner in (*keys["members"], *keys["minus"]) if inner in named] for name, keys in named.items()
    }
    try:
        return list(TopologicalSorter(subgroups).static_order())
    except CycleError as error:
        circle = " holds ".join(reversed(error.args[1]))
        raise InputError(f"the groups form a circle: {circle}; take one of them out of the other's members") from None


def _group(keys: dict[str, Any], sites: Mapping[str, Site], groups: Mapping[str, Group]) -> Group:
    signs = _signs(keys["members"], keys["minus"], groups)
    held = [sites[name] for name in signs]
    timezones = {site.timezone for site in held}
    worked_out = {
        "signs": signs,
        "has_own_capacity": "capacity_mw" in keys,
        "capacity_mw": sum(site.capacity_mw for site in held if signs[site.name] > 0),
        "kind": _kind(held, signs.values()),
        "timezone": timezones.pop() if len(timezones) == 1 else "UTC",
    }
    coarsest = max(held, key=lambda site: site.step_s)
    worked_out["step"] = format_duration(coarsest.step_s)
    if coarsest.step_offset_s is not None:
        worked_out["step_offset"] = f"{coarsest.step_offset_s}s"
    group = Group.model_validate(worked_out | keys)
    _check_steps(group, held, None if "step" in keys else coarsest.name)
    if group.has_detector:
        detector_for(group)
    return group


def _signs(members: list[str], minus: list[str], groups: Mapping[str, Group]) -> dict[str, int]:
    signs: dict[str, int] = {}
    for outer_sign, names in ((1, members), (-1, minus)):
        for name in names:
            for site, sign in (groups[name].signs if name in groups else {name: 1}).items():
                if signs.setdefault(site, outer_sign * sign) != outer_sign * sign:
                    raise InputError(f"site {site!r} is both added and subtracted; keep it in members or in minus")
    return signs


def _kind(sites: list[Site], signs: Iterable[int]) -> str:
    kinds = {site.kind for site in sites}
    if min(signs) < 0 or (len(kinds) > 1 and kinds & {"load", "net-load"}):
        return "net-load"
    return kinds.pop() if len(kinds) == 1 else "wind"


def _check_steps(group: Group, sites: list[Site], step_from: str | None) -> None:
    """Each of the group's steps must be made of whole steps of each site."""
    whose = "the group's" if step_from is None else f"site {step_from!r}'s"
    for site in sites:
        if group.step_s % site.step_s:
            raise InputError(
                f"site {site.name!r} has a step of {format_duration(site.step_s)}, which does not divide {whose} step "
                f"of {format_duration(group.step_s)}; give the group a step that is a multiple of every member's"
            )
        if ((site.step_offset_s or 0) - (group.step_offset_s or 0)) % site.step_s:
            raise InputError(
                f"the steps of site {site.name!r} start at other times than {whose}; give both the same step_offset"
            )
