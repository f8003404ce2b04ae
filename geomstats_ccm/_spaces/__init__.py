"""One adapter per geomstats space: check points, carry them to the unit model and back."""
