"""`spark-gcwm partition` for spark-submit."""

import sys

from spark_gcwm.cli import main

if __name__ == "__main__":
    main(["partition", *sys.argv[1:]])
