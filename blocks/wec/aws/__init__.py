"""The Archimedes Wave Swing."""

# In release 1.0 this path was a module, which gave these names.
from .plant import AWSExcitation, AWSFloater, AWSForceModel, LinearGenerator

__all__ = ["AWSExcitation", "AWSFloater", "AWSForceModel", "LinearGenerator"]
