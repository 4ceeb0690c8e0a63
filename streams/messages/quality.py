"""The quality flags that sources put beside their readings."""

import re

_BAD_TEXT = re.compile(
    r"\s*(bad|invalid|not[ _]?(valid|good|connected)|fail|fault|error|comm[ _]?(fail|lost|error)|offline|false)", re.I
)
# OPC UA's bad status codes have the top bit set. Other numbers are not judged: 0 is good there, and bad in OPC DA.
_FIRST_BAD_STATUS_CODE = 0x8000_0000


def is_marked_bad(quality: object) -> bool:
    """Whether a `quality` cell or field says that its reading must not be used."""
    if isinstance(quality, int | float) and not isinstance(quality, bool):
        return quality >= _FIRST_BAD_STATUS_CODE
    return bool(_BAD_TEXT.match(str(quality)))
