"""The entry point of the `epiplan` command and of `python -m epiplan`."""

from experiments.cli import main

if __name__ == "__main__":
    main()
