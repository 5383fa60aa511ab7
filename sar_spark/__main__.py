import sys

from sar_spark.cli.main import main

sys.exit(main())
