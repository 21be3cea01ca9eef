import sys

from firedrake_cloak.cli import main

sys.exit(main())
