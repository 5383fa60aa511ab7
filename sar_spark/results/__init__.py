"""The records of what a run found: the model, the subjects, the population and the run itself."""
