"""Arrays in, log-likelihood and exact gradient out. No pandas here."""
