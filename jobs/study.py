"""`spark-gcwm study` for spark-submit."""

import sys

from spark_gcwm.cli import main

if __name__ == "__main__":
    main(["study", *sys.argv[1:]])
