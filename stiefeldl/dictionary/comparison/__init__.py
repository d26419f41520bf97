"""All learners side by side, on held-out samples."""

from stiefeldl.dictionary.comparison.measure import CODERS, Comparison, Entry, compare

__all__ = ["CODERS", "Comparison", "Entry", "compare"]
