import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of reference values."""
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def peers():
    """Other people's data, which the project may read but not hold."""
    folder = Path(__file__).parents[2] / "shared" / "peers"
    if not folder.is_dir():
        pytest.skip("the peers' data sets are not beside this checkout")
    return folder
