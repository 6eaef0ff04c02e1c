"""`spark-gcwm evaluate` for spark-submit."""

import sys

from spark_gcwm.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
