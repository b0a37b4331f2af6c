import os

import pytest
from hypothesis import settings

from tests.support.reference import HINT, reference_folder
from tests.support.rounding import Nudge

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_data():
    folder = reference_folder()
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(HINT)
    return folder


def pytest_addoption(parser):
    parser.addoption(
        "--nudges", type=int, default=2, help="how often to rerun each hard case on moved inputs"
    )


def pytest_generate_tests(metafunc):
    if "nudge" in metafunc.fixturenames:
        metafunc.parametrize("nudge", range(1 + metafunc.config.getoption("nudges")), indirect=True)


@pytest.fixture
def nudge(request):
    return Nudge(request.param)


@pytest.fixture(params=["automatic", "numerical"])
def derivatives(request):
    return request.param
