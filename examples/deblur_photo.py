"""Blur a photograph as a moving camera would, and undo it. Writes out/deblurred.png."""

from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from skimage.data import astronaut

from stiefeldl import deblur, motion_kernel, psnr
from stiefeldl.plots import save_figure
from stiefeldl.plots.dictionaries import plot_images

scene = astronaut() / 255
kernel = motion_kernel(length=21, angle=30)

# As in a camera, the picture's border draws on parts of the scene that lie outside it.
frame = np.s_[16:-16, 16:-16]
sharp, blurred = scene[frame], fftconvolve(scene, kernel[..., None], "same")[frame]
blurred += np.random.default_rng(0).normal(0, 2 / 255, blurred.shape)

restored = deblur(blurred, kernel)

pictures = {
    "original": sharp,
    f"blurred, {psnr(sharp, blurred):.1f} dB": blurred,
    f"deblurred, {psnr(sharp, restored):.1f} dB": restored,
}
Path("out").mkdir(exist_ok=True)
save_figure(plot_images(pictures), "out/deblurred.png")
print(f"Wrote out/deblurred.png: {'; '.join(pictures)}")
