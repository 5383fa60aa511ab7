"""Identify switched autoregressive systems from large, noisy data."""
