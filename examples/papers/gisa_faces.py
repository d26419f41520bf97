"""Tables 2 to 4 of Zuo et al. (ICCV 2013): face recognition on Extended Yale B.

30 random faces of each person are for training, and the rest for testing. The paper's split and
occluding picture are not published, so ours differ. --quick tests 64 faces on half the columns.
"""

import numpy as np
from common import data_path, parse_arguments, print_table, progress
from skimage.data import camera
from skimage.transform import resize

from stiefeldl import SparseRepresentationClassifier

SIDE = 32
# For each column of a table, the paper's rates with ℓ1 and with ℓp.
CLEAN = {1024: (96.31, 96.55), 500: (95.91, 96.31), 300: (95.83, 96.31), 100: (90.97, 93.25)}
CORRUPTED = {10: (97.48, 97.72), 20: (95.53, 96.64), 40: (90.32, 92.16), 60: (76.64, 78.42)}
OCCLUDED = {10: (89.64, 90.68), 20: (82.58, 83.12), 30: (77.08, 77.73), 40: (69.86, 70.96)}


def corrupt(faces, percent):
    """Replace a share of each face's pixels by random values."""
    rng = np.random.default_rng(percent)
    hit = rng.random(faces.shape).argsort(axis=1) < percent / 100 * SIDE**2
    return np.where(hit, rng.integers(0, 256, faces.shape), faces)


def occlude(faces, percent):
    """Cover a random square of each face with an unrelated picture."""
    side = round(SIDE * np.sqrt(percent / 100))
    cover = resize(camera(), (side, side), preserve_range=True)
    pictures = faces.reshape(-1, SIDE, SIDE).copy()
    corners = np.random.default_rng(percent).integers(0, SIDE - side + 1, (len(faces), 2))
    for picture, (top, left) in zip(pictures, corners, strict=True):
        picture[top : top + side, left : left + side] = cover
    return pictures.reshape(faces.shape)


def main():
    arguments = parse_arguments(__doc__)
    with np.load(data_path(arguments, "faces", "yaleb_32x32.npz")) as file:
        X, y = file["X"].astype(np.float32), file["y"].ravel()
    rng = np.random.default_rng(0)
    train = np.concatenate([rng.permutation(np.flatnonzero(y == k))[:30] for k in np.unique(y)])
    test = np.delete(np.arange(len(y)), train)[:: 20 if arguments.quick else 1]
    on_pixels = SparseRepresentationClassifier().fit(X[train], y[train])

    def clean(size):
        if size == SIDE**2:
            return on_pixels, X[test]
        features = X @ on_pixels.axes_[:size].T  # the principal components, with no centring
        return SparseRepresentationClassifier().fit(features[train], y[train]), features[test]

    def table(title, column, paper, prepare, exponents):
        rows = [[column, *(cell for p, q in exponents for cell in (f"p={p}, q={q}", "paper"))]]
        for level in progress(list(paper)[:: 2 if arguments.quick else 1], title):
            model, faces = prepare(level)
            rows.append([level])
            for (p, q), said in zip(exponents, paper[level], strict=True):
                rate = 100 * model.set_params(p=p, q=q).score(faces, y[test])
                rows[-1] += [f"{rate:.2f}", said]
        print_table(f"{title}: % of {len(test)} faces recognised", rows)

    plain, robust = [(1, 2), (0.6, 2)], [(1, 1), (0.5, 0.5)]
    table("Table 2", "dimensions", CLEAN, clean, plain)
    table("Table 3", "% corrupted", CORRUPTED, lambda n: (on_pixels, corrupt(X[test], n)), robust)
    table("Table 4", "% occluded", OCCLUDED, lambda n: (on_pixels, occlude(X[test], n)), robust)


if __name__ == "__main__":
    main()
