"""Overcomplete dictionaries under an ℓ0 penalty or constraint."""

from stiefeldl.dictionary.l0.estimator import L0DictionaryLearning

__all__ = ["L0DictionaryLearning"]
