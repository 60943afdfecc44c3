"""`python -m corrfit`."""

from corrfit.cli import main

if __name__ == "__main__":
    main()
