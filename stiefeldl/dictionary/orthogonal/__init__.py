"""Orthonormal dictionaries, by ℓm maximisation."""

from stiefeldl.dictionary.orthogonal.estimator import OrthogonalDictionaryLearning

__all__ = ["OrthogonalDictionaryLearning"]
