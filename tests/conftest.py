import os

# Before NumPy loads: the test workers already take one core each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests start hundreds of processes, which would each compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
import torch  # noqa: F401  # before any test loads DOLFINx, whose BLAS would replace its own
from hypothesis import settings
from installs import build_wheel, make_repository
from support import build

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A folder in which the tiny case has been built, once for all workers. Only read it."""
    from filelock import FileLock

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "a tiny case"
    with FileLock(f"{folder}.lock"):
        if not (folder / "results/tiny/report.html").exists():
            build(folder, "--cores", "1")
    return folder


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    return make_repository(tmp_path_factory.mktemp("source"))


@pytest.fixture(scope="session")
def wheel(source):
    return build_wheel(source)
