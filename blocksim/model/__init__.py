"""Blocks, parameters, diagrams and their files."""
