"""The manual's model, made from the very text of the page."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "own-models.md"
SOURCE = re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]
exec(SOURCE)
TrendRenewal = globals()["TrendRenewal"]
TRUTH = {"scale": 100.0, "shape": 1.5, "regularity": 2.0}
