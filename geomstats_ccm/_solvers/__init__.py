"""The Fréchet mean and the axis search: rows in, a result record out."""
