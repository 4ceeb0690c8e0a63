"""How much input is taken. Ten years of 1-minute readings are 5.3 million rows, or 160 MB as plain CSV."""

from rampwatch.streams.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_SETTINGS_BYTES = 16 * 2**20
MAX_ROWS = 30_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 300_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_XML_CHARACTERS = 256 * 2**20
MAX_NESTING = 32
MAX_ARCHIVE_DEPTH = 3
MAX_MEMBERS = 20_000
# Real tables pack 5 to 50 times. Small archives are harmless at any ratio.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 * 2**20


def check_shape(name: str, rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, max_cells, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name}: {count:,} {what} are over the limit of {limit:,}; split the file, or export less"
            )
