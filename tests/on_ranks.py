"""Runs several commands in one launch, as starting Firedrake takes seconds. Prints JSON lines."""

import gc
import json
import sys

from mpi4py import MPI

from firedrake_cloak.cli import main

gc.set_threshold(50_000, 20, 100)  # as the command does
for arguments in json.loads(sys.argv.pop()):
    statuses = MPI.COMM_WORLD.allgather(main(arguments))
    if MPI.COMM_WORLD.rank == 0:
        print("statuses", json.dumps(statuses), flush=True)
gc.freeze()
