"""TeNPy objects: assembly from blocks, sites, checks and gauge fixing."""
