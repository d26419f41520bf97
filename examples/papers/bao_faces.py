"""The Yale B row of Table 4 in Bao et al. (2016), on 32×32 faces where the paper has 192×168.

The AR, Caltech-101 and Scene-15 rows are not rerun.
"""

import numpy as np
from common import data_path, parse_arguments, print_table, progress

import stiefeldl

PAPER = [
    ({"model": "d-ksvd", "solver": "ksvd"}, 94.10),
    ({"model": "d-ksvd", "solver": "hybrid"}, 94.04),
    ({"model": "d-ksvd", "solver": "palm"}, 94.12),
    ({"model": "lc-ksvd", "solver": "ksvd"}, 95.00),
    ({"model": "lc-ksvd", "solver": "hybrid"}, 95.02),
    ({"model": "lc-ksvd", "solver": "palm"}, 95.05),
    ({"model": "incoherent", "whiten": False}, 95.12),
    ({"model": "incoherent"}, "–"),
]

arguments = parse_arguments(__doc__)
faces, generator = (
    np.load(data_path(arguments, "faces", "yaleb_32x32.npz")),
    np.random.default_rng(0),
)
kept = faces["y"].ravel() <= (4 if arguments.quick else 38)
X, y = faces["X"][kept] @ generator.standard_normal((1024, 504)), faces["y"].ravel()[kept]
train = np.concatenate([generator.permutation(np.flatnonzero(y == c))[:32] for c in np.unique(y)])

rows = [["settings", "ours", "paper"]]
for settings, published in progress(PAPER, "Model"):
    model = stiefeldl.DictionaryClassifier(random_state=0, **settings).fit(X[train], y[train])
    accuracy = 100 * model.score(np.delete(X, train, axis=0), np.delete(y, train))
    rows.append([settings, f"{accuracy:.2f}", published])
print_table(f"Accuracy in % on {len(np.unique(y))} people, one split", rows)
