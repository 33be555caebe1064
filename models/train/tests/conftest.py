import os

import pytest

from hypnod_train.recordings import data_folder


@pytest.fixture(scope="session")
def data():
    """The real recordings, which are not part of the repository."""
    folder = data_folder()
    if not folder.is_dir():
        missing = f"{folder} is missing; set HYPNOD_DATA to the recordings"
        assert os.environ.get("CI") != "true", missing
        pytest.skip(missing)
    return folder
