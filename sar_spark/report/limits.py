"""How much the report shows, so that its size is bounded. It says so wherever it stops short."""

from sar_spark.report.chart import MODE_COLOURS

MODES = len(MODE_COLOURS)
INPUTS = 4
EFFECTS = 8  # sentences
TERMS = 40  # of an equation
PANELS = 15  # of coefficients and gains, over a cohort or over runs
SUBJECT_DOTS = 100  # for one mode in one panel
GROUPS = 6  # side by side
INTERVALS = 60  # of subjects, for one mode in one panel
RANKED_PANELS = 6  # of those intervals
RUNS = 120
TABLE_ROWS = 30
CURVE_POINTS = 240
