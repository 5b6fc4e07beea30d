"""Lets `python -m galvo` stand in for the `galvo` command."""

from galvo._cli import main

if __name__ == "__main__":
    main()
