"""Numbers of animals: from a fit by either likelihood, or from closed-form estimators."""
