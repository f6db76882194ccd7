"""`python -m femchemo` is the `femchemo` command."""

import sys

from femchemo._cli import main

if __name__ == "__main__":
    sys.exit(main())
