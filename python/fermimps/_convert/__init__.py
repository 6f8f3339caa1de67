"""Unprojected Gaussian states to TeNPy MPS, finite and infinite."""
