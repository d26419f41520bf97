"""`deblur`: validates, decorrelates the colours, and deconvolves tiles on threads."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct

from stiefeldl.blocks import for_each
from stiefeldl.coding.problem import unit_scale
from stiefeldl.imaging.deblurring.deconvolution import deconvolve, restore_texture
from stiefeldl.imaging.deblurring.erased_noise import erased_band_sigma
from stiefeldl.imaging.files import split_alpha
from stiefeldl.imaging.kernels import normalise_kernel
from stiefeldl.imaging.no_data import refuse_no_data
from stiefeldl.imaging.noise import white_sigma
from stiefeldl.imaging.patches import as_planes
from stiefeldl.validation import Array, check_choice, check_count, check_number, float_dtype

# σ is held to this range, in units of a plane's standard deviation. Noise cannot exceed that, and
# with none at all the frequencies that the blur erased would be undetermined.
_SIGMA_RANGE = 1e-3, 1.0
# Noise counts as coloured only if it is this much above the white estimate, which is more exact.
_COLOURED = 1.3
# A tile's arrays should stay in cache, yet it must be several margins wide for little waste.
_TILE_SIDE, _TILE_MARGINS = 640, 6
# A tile overlaps its neighbours by two kernels and this many pixels, which hides the seams.
_EXTRA_MARGIN = 16


class _Plane(NamedTuple):
    """One of the decorrelated channels, with zero mean and unit standard deviation."""

    pixels: Array
    mean: float
    contrast: float
    sigma: float


class _Span(NamedTuple):
    """Along one axis: what a tile reads, what it writes, and where in the tile that lies."""

    read: slice
    written: slice
    kept: slice


def deblur(
    image: ArrayLike,
    kernel: ArrayLike,
    *,
    sigma: float | None = None,
    p: float = 0.7,
    strength: float = 1.0,
    border: str = "unknown",
    refine: bool = True,
    n_iter: int = 25,
    n_jobs: int | None = None,
    callback: Callable[[float], object] | None = None,
) -> Array:
    """Undo a known blur, favouring images whose gradients are sparse in the ℓp sense.

    Parameters
    ----------
    image : array of shape (height, width) or (height, width, channels)
        Grey or colour. An alpha channel, the last of 2 or 4, is passed through.
    kernel : array of shape (kernel_height, kernel_width)
        The blur, as in `scipy.signal.fftconvolve(sharp, kernel, "same")`. It is scaled to sum to 1.
    sigma : float, optional
        The noise's standard deviation, on the image's own scale; by default it is estimated.
    p : float in [0, 1], default 0.7
        The exponent of the penalty on the gradients.
    strength : float, default 1
        Multiplies σ, given or estimated. Raise it against ringing, as from an inexact kernel.
    border : {"unknown", "wrap"}, default "unknown"
        Whether the blur drew on unseen pixels beyond the border, as in a camera, or wrapped around.
    refine : bool, default True
        Whether a last pass brings back the texture that the penalty flattens.
    n_iter : int, default 25
        The rounds over which the gradients' threshold falls.
    n_jobs : int, optional
        Threads; by default every usable core. The result does not depend on it.
    callback : callable, optional
        Called after each tile with the share of the work that is done.

    Returns
    -------
    ndarray of the image's shape
        On the image's own scale, and not clipped; float32 for float32, and otherwise float64.

    Examples
    --------
    >>> from scipy.signal import fftconvolve
    >>> from stiefeldl import motion_kernel, psnr
    >>> sharp = np.pad(np.ones((20, 20)), 20)
    >>> blurred = fftconvolve(sharp, motion_kernel(9, 30), "same")
    >>> psnr(sharp, deblur(blurred, motion_kernel(9, 30))) > psnr(sharp, blurred) + 20
    True
    """
    pixels, blur = as_planes(image), normalise_kernel(kernel)
    if blur.shape[0] > pixels.shape[0] or blur.shape[1] > pixels.shape[1]:
        raise ValueError(
            f"kernel has shape {blur.shape}, larger than the image's {pixels.shape[:2]}; "
            "crop it, or check the order of the arguments."
        )
    sigma = None if sigma is None else check_number(sigma, "sigma")
    strength = check_number(strength, "strength", above=True)
    check_choice(refine, "refine", [True, False])
    check_choice(border, "border", ["unknown", "wrap"])
    solve = partial(
        deconvolve,
        p=check_number(p, "p", 0, 1),
        wrap=border == "wrap",
        n_iter=check_count(n_iter, "n_iter"),
    )
    colour = np.atleast_3d(split_alpha(pixels)[0])
    refuse_no_data(colour, "image")
    mixing = _mixing(colour)
    planes = [_mix(colour, weights, blur, sigma, strength) for weights in mixing]
    restored = np.empty((len(planes), *colour.shape[:2]), np.float32)

    def restore(tile: tuple[int, _Span, _Span]) -> None:
        index, rows, columns = tile
        seen = np.ascontiguousarray(planes[index].pixels[rows.read, columns.read])
        sharp = solve(seen, blur, planes[index].sigma)
        if refine:
            sharp = restore_texture(sharp, seen, blur, planes[index].sigma)
        restored[index, rows.written, columns.written] = sharp[rows.kept, columns.kept]

    spans = [_spans(colour.shape[axis], max(blur.shape), border) for axis in (0, 1)]
    tiles = list(itertools.product(range(len(planes)), *spans))
    done = itertools.count(1)
    for_each(restore, tiles, n_jobs, lambda _: callback and callback(next(done) / len(tiles)))

    result = pixels.astype(float_dtype(pixels))
    for channel, weights in enumerate(mixing.T):
        result[..., channel] = weights @ [plane.mean for plane in planes]
        for weight, plane, sharp in zip(weights, planes, restored, strict=True):
            result[..., channel] += weight * plane.contrast * sharp
    return result.reshape(np.shape(image))


def blurred_sigma(colour: Array, kernel: Array) -> float:
    """Return the root mean square of the noise levels that `deblur` estimates in valid input."""
    colour, blur = np.atleast_3d(colour), normalise_kernel(kernel)
    planes = (_mix(colour, weights, blur, None, 1.0) for weights in _mixing(colour))
    return math.hypot(*(plane.sigma * plane.contrast for plane in planes)) / colour.shape[2] ** 0.5


def _mixing(colour: Array) -> Array:
    """Return the rotation into brightness and smooth colour differences; white noise stays so."""
    return dct(np.eye(colour.shape[2]), axis=0, norm="ortho")


def _mix(
    colour: Array, weights: Array, blur: Array, sigma: float | None, strength: float
) -> _Plane:
    scale = unit_scale(colour)
    plane = np.einsum("ijk,k->ij", colour, weights / scale, dtype=np.float64, casting="same_kind")
    mean, contrast = float(plane.mean()), float(plane.std())
    plane -= mean
    plane /= contrast or 1
    # Each plane has its own estimate, as a camera's noise is seldom the same in all three.
    noise = _estimate_noise(plane, blur) if sigma is None else sigma / scale / (contrast or 1)
    noise = float(np.clip(strength * noise, *_SIGMA_RANGE))
    return _Plane(plane.astype(np.float32), mean * scale, contrast * scale, noise)


def _estimate_noise(plane: Array, blur: Array) -> float:
    white = max(white_sigma(plane), _SIGMA_RANGE[0])
    return erased_band_sigma(plane, blur, _COLOURED * white) or white


def _spans(length: int, kernel_side: int, border: str) -> list[_Span]:
    """Cut an axis into equal spans that overlap. A blur that wraps around cannot be cut."""
    margin = 2 * kernel_side + _EXTRA_MARGIN
    count = 1 if border == "wrap" else math.ceil(length / max(_TILE_SIDE, _TILE_MARGINS * margin))
    spans = []
    for start, stop in itertools.pairwise(length * i // count for i in range(count + 1)):
        first = max(start - margin, 0)
        kept = slice(start - first, stop - first)
        spans.append(_Span(slice(first, stop + margin), slice(start, stop), kept))
    return spans
