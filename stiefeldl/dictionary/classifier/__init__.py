"""Classification by sparse codes in a discriminative dictionary."""

from stiefeldl.dictionary.classifier.estimator import DictionaryClassifier

__all__ = ["DictionaryClassifier"]
