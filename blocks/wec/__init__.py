"""Seas, hydrodynamic data, wave energy converters and their controllers."""
