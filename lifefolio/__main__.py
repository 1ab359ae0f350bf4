"""`python -m lifefolio` is the `lifefolio` command."""

from lifefolio.cli import main

if __name__ == "__main__":
    main()
