"""The same as ``ecgnets train``."""

import sys

from ecgnets.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
