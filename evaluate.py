"""The same as ``ecgnets evaluate``."""

import sys

from ecgnets.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
