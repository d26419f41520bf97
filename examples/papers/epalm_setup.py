"""The image experiment that the reruns of Liu, Canu, Honeine and Ruan (2020) share.

The paper does not say where its crop of Barbara lies, nor whether it removes means, so only its
orderings can be compared. Its MIQP runs for half a second a patch in Gurobi, which is 54 hours of
coding for one dictionary; the local search "swap" stands in for it.
"""

import warnings

from common import data_path
from sklearn.exceptions import ConvergenceWarning

import stiefeldl

# Each method's parameters, and the row of the paper's tables that it stands beside.
METHODS = {
    "INK-SVD": ({"solver": "ink-svd", "coder": "omp"}, "INK-SVD"),
    "IPR": ({"solver": "ipr", "coder": "omp"}, "IPR"),
    "IHT + EPALM": ({"coder": "iht", "accelerated": False}, "Proximal+EPALM"),
    "swap + EPALM": ({"coder": "swap", "accelerated": False}, "MIQP+EPALM"),
    "our default": ({}, None),
}


def load_patches(arguments):
    """Return the mean-removed patches of a 121×121 crop: 8×8, or a few 4×4 ones with --quick."""
    crop = stiefeldl.read_image(data_path(arguments, "images", "barbara.png"))[300:421, 300:421]
    size, stride = (4, 4) if arguments.quick else (8, 1)
    return stiefeldl.Patches(crop / 255, size, stride=stride, remove_mean=True)[:]


def fit(X, max_coherence, parameters, quick):
    """Learn 256 atoms with 20 non-zeros in 30 sweeps; with `quick`, 20 with 4 in 10."""
    n_atoms, count, n_sweeps = (20, 4, 10) if quick else (256, 20, 30)
    model = stiefeldl.IncoherentDictionaryLearning(
        n_atoms,
        max_coherence=max_coherence,
        n_nonzero_coefs=count,
        max_iter=n_sweeps,
        random_state=0,
        **parameters,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the tables show each coherence
        return model.fit(X)
