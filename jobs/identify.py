"""spark-submit jobs/identify.py INPUT... --output DIR

Takes the options of `sar-spark identify`, and always runs on Spark. The map, the stitch, the reduce
and M̂ are in sar_spark/passes/moments.py.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

if __name__ == "__main__":
    # Where the package is neither installed nor shipped, the checkout's own copy serves.
    from_checkout = find_spec("sar_spark") is None
    if from_checkout:
        sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from sar_spark.cli.main import main

    sys.exit(main(["identify", *sys.argv[1:]], job=True, ship=from_checkout))
