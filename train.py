"""The same as `relay-env train`."""

import sys

from relay_lab.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
