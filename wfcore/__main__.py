import sys

from wfcore.cli import main

sys.exit(main())
