"""Runs several commands in one launch, as starting Firedrake takes seconds. Prints JSON lines."""

import json
import sys

from mpi4py import MPI

from firedrake_cloak.cli import main

for arguments in json.loads(sys.argv.pop()):
    statuses = MPI.COMM_WORLD.allgather(main(arguments))
    if MPI.COMM_WORLD.rank == 0:
        print("statuses", json.dumps(statuses), flush=True)
