"""``python -m pcls_bench`` is the command `pcls`."""

from pcls_bench.cli import main

if __name__ == "__main__":
    main()
