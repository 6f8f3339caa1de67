"""TeNPy models: reading their terms, and putting states on their sites."""
