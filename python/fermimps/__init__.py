"""Fermionic mean-field states as TeNPy matrix product states."""
