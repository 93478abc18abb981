import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party data files, which may not be shipped with the project."""
    folder = os.environ.get("DERSCEN_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DERSCEN_TEST_DATA to the folder of real data files (see docs/data-files.md)")
    return Path(folder).resolve()
