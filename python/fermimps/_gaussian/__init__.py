"""Single-particle physics: input checks, modes, sweeps and Bloch states. Never imports TeNPy."""
