"""Where to find the reference data that the project may read but not hold."""

import os
from pathlib import Path

HINT = "Set CMLMT_REFERENCE_DATA to the folder that holds hock_schittkowski.json (default: ../shared/data)."


def reference_folder():
    return Path(os.environ.get("CMLMT_REFERENCE_DATA", Path(__file__).parents[3] / "shared/data"))
