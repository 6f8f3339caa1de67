"""The steps from a TeNPy MPS to other libraries, through the public TeNPy interface only."""
