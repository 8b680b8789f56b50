"""`python -m trackbus.launch` is the `trackbus` command."""

from .commands.main import main

if __name__ == "__main__":
    main()
