"""The noise in an image: its level if it is white, and its spectrum if it is a camera's grain."""

from stiefeldl.imaging.noise.estimate import Noise, estimate_noise, estimate_sigma
from stiefeldl.imaging.noise.grain import Grain
from stiefeldl.imaging.noise.white import white_sigma

__all__ = ["Grain", "Noise", "estimate_noise", "estimate_sigma", "white_sigma"]
