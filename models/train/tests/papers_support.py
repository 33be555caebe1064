"""Finds the real recordings, which are not part of the repository."""

import os

import pytest

from hypnod_train.recordings import data_folder


def recording(name):
    path = data_folder() / name
    if not path.exists():
        missing = f"{path} is missing; set HYPNOD_DATA to the recordings"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(missing)
    return path
