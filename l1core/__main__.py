import sys

from l1core._cli import main

sys.exit(main())
