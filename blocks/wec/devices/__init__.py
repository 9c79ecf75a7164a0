"""Floating bodies and the forces on them."""
