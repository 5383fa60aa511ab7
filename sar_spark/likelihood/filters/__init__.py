"""The compiled filters, which give the log-likelihood and its derivatives."""
