"""Canonical forms of block-sparse chains, finite and infinite. No TeNPy."""
