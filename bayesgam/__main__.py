import sys

from bayesgam.cli import main

sys.exit(main())
