"""The other methods, one in each file."""
