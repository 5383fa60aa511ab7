"""A population of subjects, by empirical Bayes."""
