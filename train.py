"""The same as `relay-env train`."""

from relay_lab.__main__ import run

if __name__ == "__main__":
    run("train")
