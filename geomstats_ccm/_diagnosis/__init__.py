"""Why data are no points of a space, and what to do. Only a failed check leads here."""

from . import general, hyperbolic, matrices, rotations, shapes, spheres  # noqa: F401
