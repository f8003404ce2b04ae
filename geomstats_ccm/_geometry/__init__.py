"""Closed forms at unit curvature: arrays in, arrays out."""
