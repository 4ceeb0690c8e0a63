"""Where the real data sets are, with their scorers and plants."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("RAMPWATCH_DATA", "../shared"))
DATA = SHARED / "data"
