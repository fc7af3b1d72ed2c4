"""Large public data sets, which are optional."""

import gzip
import os
from pathlib import Path

import pytest
from project import TOP


def shared_file(relative):
    """A file of the data folder, unpacked.  Skips the test if it is not there."""
    path = Path(os.environ.get("NT_DATA", TOP.parent / "shared")) / relative
    if not path.exists():
        pytest.skip(f"the data folder (NT_DATA) does not have {relative}")
    data = path.read_bytes()
    return gzip.decompress(data) if path.suffix == ".gz" else data
