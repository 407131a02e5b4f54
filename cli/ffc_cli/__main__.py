import sys

from ffc_cli.main import main

sys.exit(main())
