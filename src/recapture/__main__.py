"""`python -m recapture`, for where the `recapture` command is not on the path."""

from recapture.cli.main import main

if __name__ == "__main__":
    main(prog_name="recapture")
