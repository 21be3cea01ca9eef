import gc
import os
import sys

import pytest
from helpers import MPI_SETTINGS

from firedrake_cloak.cli import main

# PETSc would take pytest's arguments for its own, and complain of them after the summary.
del sys.argv[1:]
# Compiling a kernel makes millions of objects, and hardly any garbage.
gc.set_threshold(50_000, 20, 100)
# The meshes here are so small that kernels take longer to optimise than to run.
os.environ.setdefault("PYOP2_CFLAGS", "-Og")

os.environ.update(MPI_SETTINGS)

# These take longest, and begin first, so that the workers end together. Those that are all on
# several ranks follow the others, as each rank would compile the same forms.
LONGEST = (
    *("built", "pad_designs", "plate", "methods", "vibration_designs", "finite_strain", "cosserat"),
    *("scripts", "mpi", "workbench_in_chromium", "docs", "plate_and_rubber_on_ranks", "examples"),
)


def pytest_configure(config):
    """Each worker keeps to its own cores. Ranks that meet another test wait ten times longer."""
    if (worker := getattr(config, "workerinput", None)) and hasattr(os, "sched_setaffinity"):
        cores, count = sorted(os.sched_getaffinity(0)), worker["workercount"]
        os.sched_setaffinity(0, cores[int(worker["workerid"][2:]) % count :: count] or cores)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    turns = {f"test_{name}": n - len(LONGEST) for n, name in enumerate(LONGEST)}
    items.sort(key=lambda item: turns.get(item.path.stem, 0))


@pytest.hookimpl(tryfirst=True)
def pytest_sessionfinish():
    """Or pytest and Python would search all those objects for garbage, several times over."""
    gc.freeze()


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, checks its exit status, and returns what it printed."""

    def call(*arguments, status=0):
        found = main([str(each) for each in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.out + printed.err
        assert "Traceback" not in printed.err
        return printed

    return call
