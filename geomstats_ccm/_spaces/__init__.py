"""The spaces. Each file holds a geometry, the check of its points, and their registration."""

from . import flat, hyperbolic, products, rotations, shapes, spd, spheres  # noqa: F401
