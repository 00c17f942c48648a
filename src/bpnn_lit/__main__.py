"""`python -m bpnn_lit` is the `bpnn` command."""

import sys

from bpnn_lit.cli import main

if __name__ == "__main__":
    sys.exit(main())
