"""`spark-gcwm fit` for spark-submit."""

import sys

from spark_gcwm.cli import main

if __name__ == "__main__":
    main(["fit", *sys.argv[1:]])
