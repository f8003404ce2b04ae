"""Array mathematics at unit curvature: closed forms, linear algebra and minimisers."""
