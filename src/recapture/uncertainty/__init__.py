"""Values with their covariance: the delta method, intervals and draws."""
