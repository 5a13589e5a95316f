"""``python -m pqtail`` is the ``pqtail`` command."""

import sys

from pqtail._cli import main

if __name__ == "__main__":
    sys.exit(main())
