"""Separate sparse, heavy-tailed and flat sources, mixed by any matrix and with some wild rows."""

import numpy as np
from sklearn.decomposition import FastICA

import stiefeldl

generator, shape = np.random.default_rng(0), (20_000, 4)
spikes = generator.standard_normal(shape) * (generator.random(shape) < 0.1)
sources = np.hstack([spikes, generator.laplace(size=shape), generator.uniform(size=shape)])
truth = generator.standard_normal((12, 12))
X = sources @ truth + 10
X[::500] = -9999

model = stiefeldl.CompleteDictionaryLearning().fit(X)
error = stiefeldl.amari_error(model.components_, truth)
print(f"{model.result_.status}, Amari error {error:.1e}, {model.n_outliers_} rows left out")

peer = FastICA(random_state=0).fit(X)
print(f"FastICA: Amari error {stiefeldl.amari_error(peer.mixing_.T, truth):.1e}")
