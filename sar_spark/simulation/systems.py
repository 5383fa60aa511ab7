"""Ready systems to simulate."""

import numpy as np

from sar_spark.model.design import Structure
from sar_spark.model.parameters import Estimate

# The paper's example, with the mode drawn anew at each step.
PAPER = Estimate(
    Structure(modes=2, na=1, nc=1, inputs=1, intercept=False),
    coefficients=np.array([[0.3, 1.0], [-0.5, -1.0]]),
    noise_variance=0.5,
    share=np.array([0.5, 0.5]),
)

# Made-up log activity counts by the minute: rest (level 2.5) and bouts of activity (level 6).
STUDY_INPUTS = ("move_more", "sit_less", "quote")
STUDY = Estimate(
    Structure(modes=2, na=2, nc=2, inputs=len(STUDY_INPUTS), intercept=True),
    coefficients=np.array(
        [
            # a1, a2, then c1 and c2 of each message, then the intercept
            [0.5, 0.1, 0.9, 0.5, 0.3, 0.6, 0.1, 0.05, 1.0],
            [0.7, -0.2, 0.4, 0.2, 0.15, 0.1, -0.2, -0.1, 3.0],
        ]
    ),
    noise_variance=0.05,
    process_variance=np.array([0.1, 0.3]),
    transition=np.array([[0.98, 0.02], [0.06, 0.94]]),
)
