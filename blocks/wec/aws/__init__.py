"""The Archimedes Wave Swing (AWS), a submerged floater on a gas spring that drives a linear generator.

Read physics.py for its constants and forces, plant.py for the blocks that use them, and controllers.py for
two MPCs that were designed for it.
"""

# In release 1.0 this path was a module, which gave these names.
from .plant import AWSExcitation, AWSFloater, AWSForceModel, Block, ExcitationFilter, LinearGenerator

__all__ = ["AWSExcitation", "AWSFloater", "AWSForceModel", "Block", "ExcitationFilter", "LinearGenerator"]
