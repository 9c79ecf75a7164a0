"""The drawing area."""
