"""Trim and linear models."""
