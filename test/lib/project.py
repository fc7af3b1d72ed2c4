"""Where the source tree is, and what the environment says about a run."""

import os
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
# All random choices of the tests follow from this number.
SEED = int(os.environ.get("NT_SEED", "1"))


def scratch() -> Path:
    """The cluster's own folder, which the server's user may write to."""
    return Path(os.environ["NT_TMP"])
