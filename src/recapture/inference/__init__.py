"""Fitting, and what follows from a fit. Nothing here knows a particular model."""
