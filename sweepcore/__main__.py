"""Lets `python -m sweepcore` stand for the command."""

import sys

from sweepcore.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
