"""Run the tutorial's code in docs/figures, which redraws its figures and prints its output."""

import os
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    page = (DOCS / "tutorial.md").read_text("utf-8")
    os.environ["MPLBACKEND"] = "agg"
    os.chdir(DOCS / "figures")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), {})
