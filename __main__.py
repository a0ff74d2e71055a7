"""``python -m cascadefit`` is the command line."""

from .workflows.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
