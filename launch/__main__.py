"""`python -m trackbus.launch` is the `trackbus` command."""

from .cli import main

if __name__ == "__main__":
    main()
