"""`python -m aoifast` is the `aoifast` command."""

from aoifast._cli import main

if __name__ == "__main__":
    main()
