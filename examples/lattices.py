"""The single-particle models, which the examples share with the benchmarks."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "benches"))

import workloads
from workloads import chern_cylinder, hoppings, kagome_spiral

__all__ = ["SOURCES", "chern_cylinder", "hoppings", "kagome_spiral"]

# What another machine needs to import this module, in order.
SOURCES = [workloads.__file__, __file__]
