"""``python -m lisaranging``."""

from lisaranging.cli import main

if __name__ == "__main__":
    main()
