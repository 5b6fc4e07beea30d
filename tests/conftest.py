"""Settings and fixtures that all tests share."""

import pytest
from hypothesis import settings

pytest_plugins = ["pytester"]

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of published measurements, which have no licence and so are not shipped."""
    from published import ABSENT, FOLDER

    if not FOLDER.is_dir():
        pytest.skip(ABSENT)
    return FOLDER
