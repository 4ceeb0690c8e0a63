"""Which columns hold the power, and in what unit."""

import re
from dataclasses import dataclass

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, without_brackets, words
from rampwatch.streams.files.cells.numbers import holds_numbers, is_no_value
from rampwatch.streams.files.cells.units import is_energy, unit_of
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError
from rampwatch.streams.files.values import vocabulary
from rampwatch.streams.files.values.vocabulary import are_on_and_offshore, is_of_kind, plain_name
from rampwatch.streams.files.values.wide import site_columns


@dataclass(frozen=True)
class PowerColumns:
    added: list[str]
    # Generation that is taken off a load.
    subtracted: list[str]

    def __str__(self) -> str:
        return " - ".join([" + ".join(map(repr, self.added)), *map(repr, self.subtracted)])


def choose_power(table: Table, free: list[str], options: ReadOptions) -> PowerColumns:
    """The power among the `free` columns, which are those that tell neither the time nor the site."""
    named = list(dict.fromkeys(table.column(name, "--power-column") for name in options.power_columns))
    candidates = [name for name in free if _may_be_power(table, name)]
    if options.counter:
        candidates = [name for name in candidates if is_energy(unit_of(name) or "")] or candidates
    plain = [name for name in [_plain_power(table, candidates)] if name] if not named else []
    load = next((name for name in free if plain_name(name) == "load_mw"), None)
    if options.kind == "net-load":
        return _net_load(table, candidates, named or plain, load)
    if named:
        return PowerColumns(named, [])
    if not plain and len(candidates) > 1 and options.site:
        # Among several columns of power, one that bears the site's name is that site's.
        own = site_columns(table, (options.site,)).get(options.site)
        if own in candidates:
            return PowerColumns([own], [])
    if options.kind == "load" and load:
        return PowerColumns([load], [])
    return PowerColumns(
        plain or _of_kind(table, candidates, options.kind) or _only_one(table, candidates, options.kind), []
    )


def _may_be_power(table: Table, name: str) -> bool:
    text = words(name)
    if plain_name(name) not in (None, "power_mw", "load_mw") or vocabulary.NOT_DELIVERED.search(text):
        return False
    has_unit = unit_of(name) is not None
    if vocabulary.NOT_POWER.search(text) and not has_unit:
        return False
    if has_unit or vocabulary.POWER.search(text):
        return (
            holds_numbers(table, name) or _is_empty(table, name) or (has_unit and bool(vocabulary.POWER.search(text)))
        )
    # A first column without a name that counts the rows is the index that pandas wrote.
    is_index = name == "column 1" and table.text(name).head(3).tolist() in (["0", "1", "2"], ["1", "2", "3"])
    return holds_numbers(table, name) and not is_index


def _is_empty(table: Table, name: str) -> bool:
    return all(map(is_no_value, table.sample(name))) and all(map(is_no_value, table.text(name).unique()))


def _plain_power(table: Table, candidates: list[str]) -> str | None:
    """`power_mw` is the power whatever stands beside it. An export's `Power (MW)` may be one of several."""
    name = table.named("power_mw")
    rivals = [other for other in candidates if not plain_name(other) and unit_of(other)]
    return None if name is None or (rivals and words(without_brackets(name)) == "power") else name


def _of_kind(table: Table, candidates: list[str], kind: str | None) -> list[str]:
    found = [name for name in candidates if kind and is_of_kind(name, kind)]
    found = [name for name in found if not _is_empty(table, name)] or found[:1]
    if kind == "wind" and not any(unit_of(name) or vocabulary.POWER.search(words(name)) for name in found):
        # Beside `Power`, a bare `Wind` may be a speed.
        found += [
            name for name in candidates if found and re.search("power|leistung", words(name)) and not _names_kind(name)
        ]
    if len(found) > 1 and not (kind == "wind" and are_on_and_offshore(found)):
        raise _several(table, found, kind)
    return found


def _names_kind(name: str, but: str | None = None) -> bool:
    patterns = (vocabulary.OTHER_FUEL, *(pattern for kind, pattern in vocabulary.KINDS.items() if kind != but))
    return any(pattern.search(words(name)) for pattern in patterns)


def _only_one(table: Table, candidates: list[str], kind: str | None) -> list[str]:
    fitting = [name for name in candidates if not (kind and _names_kind(name, but=kind))]
    # Beside `Active power (kW)`, a column with neither a unit nor a word for power is something else.
    telling = [name for name in fitting if unit_of(name) or vocabulary.POWER.search(words(name)) or _names_kind(name)]
    if len(telling) == 1 and unit_of(telling[0]) and vocabulary.POWER.search(words(telling[0])):
        fitting = telling
    if len(fitting) > 1:
        raise _several(table, fitting, kind)
    if not fitting:
        raise UnsuitableTableError(
            f"{table.name}: there is no power_mw column, and none of {listed(table.headers)} looks like "
            f"{kind or 'measured'} power; name it with --power-column"
        )
    return fitting


def _net_load(table: Table, candidates: list[str], chosen: list[str], load: str | None) -> PowerColumns:
    if not chosen and (ready := _of_kind(table, candidates, "net-load")):
        return PowerColumns(ready, [])
    if any(is_of_kind(name, "load") for name in chosen):
        loads = [name for name in chosen if is_of_kind(name, "load")]
        return PowerColumns(loads, [name for name in chosen if name not in loads])
    if any(is_of_kind(name, "net-load") for name in chosen):
        return PowerColumns(chosen, [])
    loads = [load] if load else _of_kind(table, candidates, "load")
    if not loads:
        return PowerColumns(chosen or _only_one(table, candidates, "net-load"), [])
    generation = chosen or _of_kind(table, candidates, "wind") + _of_kind(table, candidates, "solar")
    if not generation:
        raise InputError(
            f"{table.name}: net load needs wind or solar power to take off {loads[0]!r}; "
            "name it with --power-column, or give --kind load"
        )
    return PowerColumns(loads, generation)


def _several(table: Table, names: list[str], kind: str | None) -> InputError:
    kinds = [other for other in vocabulary.KINDS if not kind and any(is_of_kind(name, other) for name in names)]
    is_promising = any(
        unit_of(name) or vocabulary.POWER.search(words(name)) or is_of_kind(name, kind or "wind") for name in names
    )
    return (InputError if is_promising else UnsuitableTableError)(
        f"{table.name}: {listed(names, 20)} could each be the power; name one with --power-column "
        "(repeat it to add columns up)" + (f", or give --kind {' or '.join(kinds)}" if kinds else "")
    )
