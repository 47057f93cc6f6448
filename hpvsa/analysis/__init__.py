"""From results to estimates with their Monte Carlo errors, chunk by chunk."""
