"""Overcomplete dictionaries whose coherence has a bound."""

from stiefeldl.dictionary.incoherent.estimator import SOLVERS, IncoherentDictionaryLearning

__all__ = ["SOLVERS", "IncoherentDictionaryLearning"]
