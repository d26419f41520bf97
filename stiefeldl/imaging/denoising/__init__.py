"""Removing noise from images."""

from stiefeldl.imaging.denoising.restore import denoise, training_patches

__all__ = ["denoise", "training_patches"]
