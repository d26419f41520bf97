"""The constraint that each of pymanopt's manifolds stands for."""

from collections.abc import Callable
from typing import Any

from stiefeldl.manifold.constraints.euclidean import Euclidean
from stiefeldl.manifold.constraints.manifold import Manifold
from stiefeldl.manifold.constraints.oblique import Oblique, Spheres
from stiefeldl.manifold.constraints.product import Product
from stiefeldl.manifold.constraints.rotations import Rotations
from stiefeldl.manifold.constraints.stiefel import Grassmann, Stiefel

Shape = tuple[int, ...]


def _stack(shape: Shape) -> int | None:
    return shape[0] if len(shape) == 3 else None


_BY_NAME: dict[str, Callable[[Shape], Manifold]] = {
    "Stiefel": lambda s: Stiefel(s[-2], s[-1], k=_stack(s)),
    "Sphere": lambda s: Spheres(s, float),
    "Grassmann": lambda s: Grassmann(s[-2], s[-1], k=_stack(s)),
    "ComplexGrassmann": lambda s: Grassmann(s[-2], s[-1], k=_stack(s), dtype=complex),
    "Oblique": lambda s: Oblique(s[0], s[1]),
    "Elliptope": lambda s: Spheres(s, float, s[0]),
    "SpecialOrthogonalGroup": lambda s: Rotations(s[-1], k=_stack(s)),
    "UnitaryGroup": lambda s: Stiefel(s[-1], s[-1], k=_stack(s), dtype=complex),
    "ComplexCircle": lambda s: Spheres(s, complex, s[0]),
    "Euclidean": lambda s: Euclidean(*s),
    "ComplexEuclidean": lambda s: Euclidean(*s, dtype=complex),
}


def from_pymanopt(manifold: Any) -> Manifold:
    """Translate a manifold. A subclass is refused, since its constraint may be another."""
    from pymanopt import manifolds

    name = type(manifold).__name__
    if type(manifold) is manifolds.Product:
        return Product([from_pymanopt(factor) for factor in manifold.manifolds])
    if name not in _BY_NAME or type(manifold) is not getattr(manifolds, name):
        raise ValueError(
            f"The manifold {name} is not supported. Pass one of stiefeldl's, or pymanopt's "
            f"{', '.join(_BY_NAME)} or a Product of these."
        )
    return _BY_NAME[name](manifold.zero_vector(None).shape)
