"""The fidelity of an MPS with an exact projected state, by sampling both."""
