"""The numerical thresholds of flux models."""

# Lengths that agree to this fraction are equal, so that 0.866 may stand for sqrt(3) / 2.
SAME_LENGTH = 1e-3
# What rounding may leave of an angle or a hopping amplitude.
PHASE_ROUNDING = 1e-10
# The longest unit cell that is proposed for a flux that does not fit.
MAX_FLUX_PERIOD = 1000
