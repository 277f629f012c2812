import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "agg")

LONGEST_FILES = ("test_install.py", "test_docs.py", "test_validate.py", "test_containment.py")


def pytest_collection_modifyitems(config, items):
    """The slow tests are shared out by file, so a long file that came last would run alone."""
    if config.option.markexpr == "slow":
        items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = Path(os.environ.get("EPIPLAN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set EPIPLAN_DATA to their folder")
    return folder
