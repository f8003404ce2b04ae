"""Principal nested spheres."""
