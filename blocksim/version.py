"""The release number, kept apart so that any layer can import it."""

__version__ = "1.0.0"
