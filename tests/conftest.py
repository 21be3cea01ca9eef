import fcntl
import sys

import pytest
from helpers import hold_cores

from firedrake_cloak.cli import main

# PETSc would take pytest's arguments for its own, and complain of them after the summary.
del sys.argv[1:]


@pytest.fixture(autouse=True)
def cores(tmp_path_factory):
    yield from hold_cores(tmp_path_factory, fcntl.LOCK_SH)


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
