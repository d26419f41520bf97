"""Any invertible dictionary: whitening, the ℓm solve, and a finish without orthogonality."""

from stiefeldl.dictionary.complete.estimator import CompleteDictionaryLearning

__all__ = ["CompleteDictionaryLearning"]
