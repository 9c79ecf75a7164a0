"""Seas."""
