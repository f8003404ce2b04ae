"""The spaces. Each file holds a geometry, the check of its points, and their registration."""

from . import correlations, flat, hyperbolic, poses, products, rotations, shapes, spd, spheres  # noqa: F401
