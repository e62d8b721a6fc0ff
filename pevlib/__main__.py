import sys

from pevlib.cli import main

sys.exit(main())
