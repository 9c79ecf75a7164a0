"""Runs started from the editor."""
