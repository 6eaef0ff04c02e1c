from spark_gcwm.cli import main

main()
