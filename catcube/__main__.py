import sys

from catcube.cli import main

sys.exit(main())
