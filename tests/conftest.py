import os
from pathlib import Path

import pytest

os.environ["TI_SKIP_VERSION_CHECK"] = "ON"

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data, which the project does not ship."""
    folder = Path(os.environ.get("POREX_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data sets are absent; POREX_DATA names their folder")
    return folder
