"""`minimize` on small smooth costs, judged by a dense Hessian."""

from functools import partial

import numpy as np

import stiefeldl
from benchmarks.harness import Table
from benchmarks.trials.harness import run_trials, share
from benchmarks.trials.smooth import inflections, peer, stiff
from benchmarks.trials.smooth.judge import TOO_FAR, is_minimum
from benchmarks.trials.smooth.problems import draw

COUNT = 10_000
# pymanopt takes many times longer, so it gets the first of the problems only.
_PEER_SHARE = 0.1
_STIFF_SHARE = 0.2
# Where the curvature vanishes at a minimum, as for x⁴, a solver's steps understate the distance.
_NEAR = 10
SOLVED, NEAR, FOOLED, UNSOLVED = ENDINGS = [
    "at a minimum",
    "converged just short of one",
    "converged at no minimum",
    "not converged",
]


def _ending(converged, right):
    return UNSOLVED if not converged else SOLVED if right else FOOLED


def ending(problem, parts, converged, too_far=TOO_FAR):
    end = _ending(converged, converged and is_minimum(problem, parts, too_far))
    return NEAR if end == FOOLED and is_minimum(problem, parts, _NEAR * too_far) else end


def trial(rng, **settings):
    """Return a problem's family, how its run ended, and the evaluations."""
    problem = draw(rng)
    fun, start, manifold = problem.for_minimize()
    result = stiefeldl.minimize(fun, start, manifold=manifold, **settings)
    parts = result.x if len(problem.factors) > 1 else [result.x]
    return problem.family, ending(problem, parts, result.converged), result.n_evals


def peer_trial(optimizer, rng):
    problem = draw(rng)
    solved = peer.solve(problem, optimizer)
    return solved and ending(problem, *solved)


def _row(name, endings, kinds=ENDINGS):
    return [name, f"{len(endings):,}", *(share(endings.count(e), len(endings)) for e in kinds)]


def tables(seed, count=None):
    count = count or COUNT
    ours, few = run_trials(trial, seed, count), max(int(_PEER_SHARE * count), 1)
    rows = [
        _row(family, [end for name, end, _ in ours if name == family])
        for family in sorted({name for name, _, _ in ours})
    ]
    rows.append(_row("**`minimize`, all**", [end for _, end, _ in ours]))
    unchecked = run_trials(partial(trial, check=False), seed, few)
    rows.append(_row("`minimize(check=False)`", [end for _, end, _ in unchecked]))
    for optimizer in ("ConjugateGradient", "TrustRegions"):
        endings = run_trials(partial(peer_trial, optimizer), seed, few)
        rows.append(_row(f"pymanopt's `{optimizer}`", list(filter(None, endings))))
    yield Table(
        "Smooth costs",
        "Costs of up to about 100 unknowns, on every constraint, real and complex. Their matrices "
        "are dense, block, diagonal, circulant or graded, with conditions up to 1e8, and their "
        "scales run from 1e-12 to 1e12. Starts are random, the identity, real on a complex "
        "manifold, nearly symmetric or exactly stationary. A point is no minimum if Newton's "
        f"method on the dense Hessian finds a lower one over {_NEAR * TOO_FAR:g} rad away, or a "
        f"way down from a saddle or an inflection. It is just short if that is over {TOO_FAR:g} "
        "rad away. Settings are the defaults. The last three rows are on the "
        f"first {few:,} problems; pymanopt gets those whose manifold it has, scaled to a unit "
        "gradient, and two seconds for each. It is converged if a small gradient stopped it. "
        f"Our median run takes {np.median([n for _, _, n in ours]):.0f} evaluations.",
        ["", "trials", *ENDINGS],
        rows,
    )
    outcomes = [SOLVED, FOOLED, UNSOLVED]
    runs = run_trials(stiff.trial, seed, max(int(_STIFF_SHARE * count), 1))
    runs += run_trials(inflections.trial, seed, few)
    yield Table(
        "Stiff costs",
        "Eigenspaces of up to 40 rows and Procrustes problems of up to 7, with conditions up to "
        "1e10 and large offsets, from random and stationary starts. A point is no minimum if it is "
        f"over {TOO_FAR:g} rad from the closed form. The inflections are of w₀³ on the sphere, in "
        "valleys up to 1,000 times as stiff, approached from above.",
        ["", "trials", *outcomes],
        [
            _row(family, [_ending(*run[1:3]) for run in runs if run[0] == family], outcomes)
            for family in sorted({run[0] for run in runs})
        ],
    )
