"""Runs a compiled diagram and keeps its results."""
