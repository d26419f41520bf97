"""Table 1 and Figure 5 of Zuo et al. (ICCV 2013): deconvolution under an ℓp prior on gradients.

The paper does not name its image and kernel, so compare the order of the methods, not the values.
The blur wraps around, as it does there, and the noise has a standard deviation of 0.01.
"""

import time
from functools import partial

import numpy as np
from common import data_path, parse_arguments, print_table, save
from gisa_baselines import itm, look_up_table, soft_threshold
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from stiefeldl import deblur, generalized_soft_threshold, psnr
from stiefeldl.imaging.files import read_image
from stiefeldl.plots.dictionaries import plot_images

P, WEIGHT, SIGMA = 0.7, 5e-4, 0.01
COUPLINGS = (2 * np.sqrt(2)) ** np.arange(6)
# Gradients below about a grey level count as that large when they are reweighted.
FLOOR = 1 / 255
PAPER = {
    "IRLS": (28.94, 140.32),
    "IRL1": (28.95, 188.56),
    "ITM": (29.27, 0.60),
    "LUT": (29.49, 0.88),
    "GISA": (29.50, 0.37),
}


def gradient(x):
    return np.stack([x - np.roll(x, 1, axis) for axis in (0, 1)])


def gradient_adjoint(d):
    return sum(d[axis] - np.roll(d[axis], -1, axis) for axis in (0, 1))


class Deconvolution:
    """The problem ½‖k ∗ x − y‖² + λ‖∇x‖ₚᵖ, and three ways to go about it."""

    def __init__(self, y, kernel):
        point = np.zeros_like(y)
        point[0, 0] = 1
        self.y, self.blur = y, fft.rfft2(ndimage.convolve(point, kernel, mode="wrap"))
        self.laplacian = fft.rfft2(gradient_adjoint(gradient(point))).real
        self.power, self.data = np.abs(self.blur) ** 2, self.blur.conj() * fft.rfft2(y)

    def energy(self, x):
        miss = fft.irfft2(self.blur * fft.rfft2(x)) - self.y
        return np.sum(miss**2) / 2 + WEIGHT * np.sum(np.abs(gradient(x)) ** P)

    def split(self, shrink, n_inner=1):
        """The paper's Algorithm 3, with `shrink(values, alpha)` as the threshold."""
        x = self.y
        for eta in np.repeat(COUPLINGS, n_inner):
            pull = eta * WEIGHT * fft.rfft2(gradient_adjoint(shrink(gradient(x), 1 / eta)))
            x = fft.irfft2((self.data + pull) / (self.power + eta * WEIGHT * self.laplacian))
        return x

    def reweighted_l1(self, n_outer=5):
        slopes = 1
        for _ in range(n_outer):
            x = self.split(lambda d, alpha, slopes=slopes: soft_threshold(d, alpha * slopes), 3)
            slopes = P * (np.abs(gradient(x)) + FLOOR) ** (P - 1)
        return x

    def reweighted_least_squares(self, n_outer=8):
        def normal(weights, flat):
            x = flat.reshape(self.y.shape)
            return fft.irfft2(self.power * fft.rfft2(x)) + gradient_adjoint(weights * gradient(x))

        x, target = self.y, fft.irfft2(self.data).ravel()
        for _ in range(n_outer):
            weights = WEIGHT * P * (gradient(x) ** 2 + FLOOR**2) ** (P / 2 - 1)
            system = LinearOperator((x.size, x.size), partial(normal, weights), dtype=float)
            x = cg(system, target, x.ravel(), maxiter=50)[0].reshape(x.shape)
        return x


def main():
    arguments = parse_arguments(__doc__)
    sharp = read_image(data_path(arguments, "images", "boat.png")) / 255
    sharp = sharp[200:328, 200:328] if arguments.quick else sharp
    kernel = np.load(data_path(arguments, "kernels", "levin09.npz"))["k1"]
    blurred = np.random.default_rng(0).normal(ndimage.convolve(sharp, kernel, mode="wrap"), SIGMA)
    problem = Deconvolution(blurred, kernel)
    tables = {1 / eta: look_up_table(1 / eta, P, reach=2) for eta in COUPLINGS}
    ours = partial(deblur, blurred, kernel, sigma=SIGMA, border="wrap")
    methods = {
        "IRLS": problem.reweighted_least_squares,
        "IRL1": problem.reweighted_l1,
        "ITM": lambda: problem.split(partial(itm, p=P, n_iter=10)),
        "LUT": lambda: problem.split(lambda d, alpha: tables[alpha](d)),
        "GISA": lambda: problem.split(partial(generalized_soft_threshold, p=P, n_iter=1)),
        "deblur, p = 1": partial(ours, p=1, refine=False),
        "deblur, p = 0.7": partial(ours, refine=False),
        "deblur, refined": ours,
    }
    ours()  # compiles the kernels, which is not to be timed
    rows = [["method", "PSNR", "paper", "seconds", "paper", "energy"]]
    pictures = {}
    for name, method in methods.items():
        started = time.perf_counter()
        pictures[name] = x = method()
        figures = psnr(sharp, x), time.perf_counter() - started, problem.energy(x)
        score, seconds, energy = (f"{figure:.2f}" for figure in figures)
        said = [f"{figure:.2f}" for figure in PAPER.get(name, ())] or ["", ""]
        rows.append([name, score, said[0], seconds, said[1], energy])
    print_table(f"Table 1: p = {P}, λ = {WEIGHT}; deblur sets its own λ", rows)
    print("In the paper's Figure 5, p = 0.7 gives 28.64 dB and p = 1 gives 27.17 dB.")
    titled = {f"{name}: {psnr(sharp, x):.2f} dB": x for name, x in pictures.items()}
    save(plot_images(titled), arguments, "gisa_deconvolution.png")


if __name__ == "__main__":
    main()
