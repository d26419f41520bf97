"""Find out what orthogonality and incoherence cost on the patches of a photograph."""

from pathlib import Path

import stiefeldl
from stiefeldl.plots import save_figure
from stiefeldl.plots.comparison import plot_error_against_coherence

photo = stiefeldl.read_image(stiefeldl.sample_photo())
comparison = stiefeldl.compare(
    photo,
    patch_size=6,
    n_components=72,
    n_nonzero_coefs=4,
    max_coherences=[0.3, 0.5, 0.8],
    learners=["dct", "orthogonal", "ksvd", "epalm"],
    max_samples=10_000,
    random_state=0,
)
for entry in comparison.entries:
    print(f"{entry.name:12} coherence {entry.coherence:.2f}, held-out SNR {entry.snr:.2f} dB")

out = Path("out")
out.mkdir(exist_ok=True)
save_figure(plot_error_against_coherence(comparison), out / "compare_learners.png")
