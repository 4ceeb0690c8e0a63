"""Planned work at a site."""

from msgspec import Struct


class Outage(Struct, omit_defaults=True, gc=False):
    """From `from_s` until `to_s` the site can give at most `available_mw`. A later record with its id replaces it."""

    id: str
    from_s: int
    to_s: int
    available_mw: float
    who: str = ""
    note: str = ""
    cancelled: bool = False
