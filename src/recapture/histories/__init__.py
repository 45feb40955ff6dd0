"""Encounter histories and the study that produced them."""
