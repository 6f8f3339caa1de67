"""Gutzwiller projection, from the partons' input to the canonical projected state."""
