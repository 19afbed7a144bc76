"""`python -m eisbench` is the `eisbench` command."""

from scenarios.cli import main

if __name__ == "__main__":
    main()
