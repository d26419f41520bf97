"""Recover a planted orthonormal dictionary from noisy samples."""

import stiefeldl

X, truth = stiefeldl.make_planted_dictionary(20_000, 50, noise=0.1, random_state=0)

for refine in (False, "auto"):
    model = stiefeldl.OrthogonalDictionaryLearning(refine=refine).fit(X)
    error = stiefeldl.recovery_error(model.components_, truth)
    print(f"refine={refine}: {model.result_.status}, recovery error {error:.1e}")
