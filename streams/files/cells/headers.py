"""Headers as words, and the words that operators use for time."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from rampwatch.streams.errors import first_few

TIME_WORD = re.compile(
    r"time|date|datum|zeit|stamp|fecha|tijd|hour|heure|hora|stunde|period|interval|epoch|unix|aika|dato|czas|日|時|时"
    r"|\b(data|dia|day|tag|jour|year|tid|tidspunkt|ora|uur|he|hr|sp|mtu|ts|t|dt|utc|gmt|start|end|from|von|ds|when)\b"
)
SUMMARY_WORD = re.compile(
    r"^#|:$|\b((sub|grand)?tota+l[aei]?|totals|sum|summe|summa|somme|suma|gesamt\w*|mean|average|avg|mittel\w*|moyenne"
    r"|media|median|std|min|max|minimum|maximum|peak|count|rows?|records?|lines|anzahl|end|eof|ftr|footer|trailer"
    r"|checksum|generated|exported|created|source|copyright|page|notes?)\b|合計|合计",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")


def tidy(text: str) -> str:
    """One spelling for text that looks the same: composed accents, single spaces, no invisible marks."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())


@lru_cache(maxsize=8192)
def words(text: str) -> str:
    """`LV ActivePower (kW)` as `lv active power kw`: lower case, without accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text[:500]) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|%", _CAMEL_HUMP.sub(" ", letters).casefold()))


def name_key(text: str) -> str:
    """The same for every way to type a name: `Power MW`, `power_mw` and `POWERMW`."""
    return words(text).replace(" ", "")


def without_brackets(text: str) -> str:
    return _BRACKETS.sub(" ", text[:500]).strip()


def listed(names: Iterable[object], limit: int = 12) -> str:
    """Names or values for a message."""
    return first_few((repr(str(name)[:100]) for name in names), limit)
