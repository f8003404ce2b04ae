"""Principal geodesic analysis: linearized, exact by closed forms, and exact by optimization."""
