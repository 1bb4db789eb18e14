import sys

from ndt_loc.cli.main import main

sys.exit(main())
