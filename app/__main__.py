import sys

from saddled.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
