"""The paper's estimator, in the paper's order, and the weighted one that refines it."""
