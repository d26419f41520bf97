"""Removing noise from images."""

from stiefeldl.imaging.denoising.restore import denoise
from stiefeldl.imaging.denoising.stages import training_patches

__all__ = ["denoise", "training_patches"]
