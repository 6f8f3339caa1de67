"""Canonical forms and compression of block-sparse chains, finite and infinite. No TeNPy."""
