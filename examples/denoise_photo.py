"""Denoise a photograph without being told how noisy it is."""

from pathlib import Path

import numpy as np

import stiefeldl
from stiefeldl.plots import save_figure
from stiefeldl.plots.dictionaries import plot_images

clean = stiefeldl.read_image(stiefeldl.sample_photo())[60:316, 130:386] / 255
noisy = np.random.default_rng(0).normal(clean, 0.1)
images = {"noisy": noisy, "denoised": stiefeldl.denoise(noisy)}

titled = {f"{name}, {stiefeldl.psnr(clean, image):.1f} dB": image for name, image in images.items()}
print(*titled, sep="\n")
Path("out").mkdir(exist_ok=True)
save_figure(plot_images(titled), "out/denoised.png")
