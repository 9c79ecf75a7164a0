"""Readers of boundary-element codes' files."""
