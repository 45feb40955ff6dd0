"""Realised population growth: who made it, and what would have changed it (Nichols et al. 2000)."""
