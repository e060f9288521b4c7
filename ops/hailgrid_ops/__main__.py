"""`python -m hailgrid_ops` is the `hailgrid` command."""

from hailgrid_ops.cli import main

if __name__ == "__main__":
    main()
