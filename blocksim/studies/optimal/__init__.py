"""Optimal control of a diagram's plant."""
