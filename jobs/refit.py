"""`spark-gcwm refit` for spark-submit."""

import sys

from spark_gcwm.cli import main

if __name__ == "__main__":
    main(["refit", *sys.argv[1:]])
