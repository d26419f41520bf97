"""What a coder is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefeldl.coding.supports import Supports
from stiefeldl.validation import Array

# A coder maps a C-ordered block of scaled samples, in the atoms' dtype, to codes of the unit atoms.
Coder = Callable[[Array], Array | Supports]


class CodingProblem(NamedTuple):
    """A coding problem, brought to unit scale.

    Attributes
    ----------
    atoms : ndarray of shape (n_components, n_features)
        The dictionary with each atom scaled to unit length; zero atoms stay zero.
    lengths : ndarray of shape (n_components,)
        What each atom was divided by.
    scale : float
        What the samples are divided by. A code c of the unit atoms is c·scale/lengths to the user.
    """

    atoms: Array
    lengths: Array
    scale: float


def unit_scale(X: Array) -> float:
    """Return the power of two nearest the largest magnitude in X."""
    peak = max(abs(float(X.max())), abs(float(X.min())))
    return 2.0 ** round(np.log2(peak)) if peak else 1.0
