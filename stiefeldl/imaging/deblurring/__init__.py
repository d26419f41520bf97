"""Removing a known blur from images."""

from stiefeldl.imaging.deblurring.restore import blurred_sigma, deblur

__all__ = ["blurred_sigma", "deblur"]
