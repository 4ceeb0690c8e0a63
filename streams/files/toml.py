"""Settings files, as editors and people save them."""

import re
import tomllib
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import Any

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.limits import MAX_NESTING, MAX_SETTINGS_BYTES
from rampwatch.streams.files.tables.archives import read_bytes
from rampwatch.streams.files.tables.encoding import decode

# Tables whose keys are names that the user chose.
_NAMED_TABLES = (("sites",), ("groups",))
_ADVICE = {
    "Invalid value": 'put text in straight quotes, like "15min"; write numbers like 0.5 and switches as true or false',
    "Unescaped": "write a path with forward slashes, or in single quotes",
    "Invalid hex": "write a path with forward slashes, or in single quotes",
    "Cannot": "give each key and each table once",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's settings with their keys in lower case. The names of sites and groups stay as they are written."""
    text = decode(str(path), read_bytes(path, MAX_SETTINGS_BYTES))
    # Text copied from a web page brings its fence and its no-break spaces along.
    text = re.sub(r"(?m)^```\w*$", "", unicodedata.normalize("NFC", text).replace("\u00a0", " "))
    if re.search(rf"(?m)^[ \t\[]*+(?:[\w\"' -]*+\.){{{MAX_NESTING}}}[^\n=\]]*+[=\]]", text):
        raise _too_deep(path)
    try:
        return _with_lower_keys(path, tomllib.loads(text), ())
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rstrip(")").rpartition(" (at ")
        place = place if place.startswith("line") else f"line {text.rstrip().count(chr(10)) + 1}"
        advice = next((advice for start, advice in _ADVICE.items() if problem.startswith(start)), "write key = value")
        raise InputError(f"{path}: {place}: this is not valid TOML ({problem}); {advice}") from None
    except RecursionError:
        raise _too_deep(path) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits; correct it") from None


def _with_lower_keys(path: Path, node: Any, keys: tuple[str, ...]) -> Any:
    if len(keys) > MAX_NESTING:
        raise _too_deep(path)
    if isinstance(node, list):
        return [_with_lower_keys(path, item, (*keys, str(number))) for number, item in enumerate(node, 1)]
    if not isinstance(node, dict):
        return node
    lowered: dict[str, Any] = {}
    for key, value in node.items():
        is_users_own = keys in _NAMED_TABLES or _is_message_path(keys)
        name = key if is_users_own else key.strip().lower()
        value = _with_lower_keys(path, value, (*keys, name))
        if name in lowered:
            # `[Sites.a]` beside `[sites.b]`, or `[[Storage]]` beside `[[storage]]`, is one table or list.
            if isinstance(value, dict) and isinstance(lowered[name], dict) and not value.keys() & lowered[name].keys():
                value = lowered[name] | value
            elif (
                isinstance(value, list) and isinstance(lowered[name], list) and all(isinstance(v, dict) for v in value)
            ):
                value = lowered[name] + value
            else:
                raise InputError(
                    f"{path}: {'.'.join((*keys, name))} is given twice, in different letter case; keep one"
                )
        lowered[name] = value
    return lowered


def _is_message_path(keys: tuple[str, ...]) -> bool:
    """The keys of a source's `where` are those of the plant's own messages."""
    return ("source", "where") in pairwise(keys)


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: the settings are nested past the limit of {MAX_NESTING} levels; flatten them")
