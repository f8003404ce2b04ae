"""Exact PGA by closed forms: Algorithm 1, with its search and its local solver."""
