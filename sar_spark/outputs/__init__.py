"""What a run hands over: the public `Model`, the output folder and the output tables."""
