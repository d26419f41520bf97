"""Figure 1 of Zuo et al. (ICCV 2013): the minimum of (x − 1.3)²/2 + √|x|, by five methods."""

import numpy as np
from common import parse_arguments, print_table, save
from gisa_baselines import irl1, irls, itm, look_up_table
from matplotlib.figure import Figure

from stiefeldl import generalized_soft_threshold

Y, ALPHA, P = 1.3, 1.0, 0.5


def cost(x):
    return (x - Y) ** 2 / 2 + ALPHA * np.abs(x) ** P


def main():
    arguments = parse_arguments(__doc__)
    solutions = {
        "IRLS": (irls(Y, ALPHA, P), "local minimum"),
        "IRL1": (irl1(Y, ALPHA, P), "local minimum"),
        "ITM": (itm(Y, ALPHA, P), "local minimum"),
        "LUT": (look_up_table(ALPHA, P, reach=2)(Y), "global minimum"),
        "GST": (generalized_soft_threshold(Y, ALPHA, P), "global minimum"),
    }
    rows = [[name, f"{x:.4f}", f"{cost(x):.4f}", said] for name, (x, said) in solutions.items()]
    print_table(f"y = {Y}, λ = {ALPHA}, p = {P}", [["method", "x", "cost", "paper"], *rows])

    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="x", ylabel="(x − 1.3)²/2 + √|x|")
    grid = np.arange(-50, 1500) / 1000
    axes.plot(grid, cost(grid), "k")
    for (name, (x, _)), marker in zip(solutions.items(), "s+xDo", strict=True):
        axes.plot(x, cost(x), marker, markersize=10, fillstyle="none", label=name)
    axes.legend(loc="upper center")
    save(figure, arguments, "gisa_one_dimension.png")


if __name__ == "__main__":
    main()
