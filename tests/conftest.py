import os

import pytest
from hypothesis import settings

from tests.support.reference import HINT, reference_folder

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_data():
    folder = reference_folder()
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(HINT)
    return folder


@pytest.fixture(params=["automatic", "numerical"])
def derivatives(request):
    return request.param
