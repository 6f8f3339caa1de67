"""TeNPy objects: block assembly, gauge fixing, canonical forms. The only user of its internals."""
