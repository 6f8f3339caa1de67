"""Fock space: truncation, Schmidt states and tensor entries, as plain blocks. No TeNPy."""
