"""Checked expressions, formulas and links."""
