"""The shipped example diagrams."""
