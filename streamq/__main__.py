"""``python -m streamq`` is the ``streamq`` command."""

import sys

from .cli import main

sys.exit(main())
