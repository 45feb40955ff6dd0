"""Carrying out an analysis: a file for each part of the results. `order.py` runs them."""
