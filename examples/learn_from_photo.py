"""Learn a basis from a photograph's patches, keep 8 codes a patch, and save the model."""

from pathlib import Path

import stiefeldl
from stiefeldl.plots import save_figure
from stiefeldl.plots.dictionaries import atom_mosaic, plot_images

photo = stiefeldl.read_image(stiefeldl.sample_photo())
patches = stiefeldl.Patches(photo, 8, stride=2, peak=255)

model = stiefeldl.OrthogonalDictionaryLearning(n_nonzero_coefs=8, sparse_output=True).fit(patches)
rebuilt = model.inverse_transform(model.transform(patches))
print(f"{len(patches):,} patches: {stiefeldl.psnr(patches[:], rebuilt):.2f} dB from 8 codes each")

Path("out").mkdir(exist_ok=True)
stiefeldl.save(model, "out/photo_model.npz")
mosaic = atom_mosaic(model.components_, patches.patch_shape)
save_figure(plot_images({"Learned atoms": mosaic}), "out/photo_atoms.png")
