"""Belgium's regions and provinces, as Elia's solar data names them in its feeds and its files."""

from rampwatch.streams.files.cells.headers import name_key

PROVINCES = {
    "flanders": ("antwerp", "eastflanders", "flemishbrabant", "limburg", "westflanders"),
    "wallonia": ("hainaut", "liege", "luxembourg", "namur", "walloonbrabant"),
}
# The data sets since October 2026 have the local names, and those before them the English ones.
_IN_ENGLISH = {
    "antwerpen": "antwerp",
    "brabantwallon": "walloonbrabant",
    "brussel": "brussels",
    "oostvlaanderen": "eastflanders",
    "vlaamsbrabant": "flemishbrabant",
    "westvlaanderen": "westflanders",
}


def area_key(name: str) -> str:
    """The same for every spelling of a region or province."""
    return _IN_ENGLISH.get(name_key(name), name_key(name))
