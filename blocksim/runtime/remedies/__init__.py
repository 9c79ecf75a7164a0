"""Changes a run's equations where the kernel reports that they cannot be followed as they are.

A switch that chatters is let slide, jumps that come ever faster go over into a contact, and an infinite slope
is softened. Each takes a new program, so none is paid for by a run that does not need it.

`choice` picks the remedy, `probes` measures what the tolerances leave open, and `bounce` describes a contact.
"""

from .choice import Remedies

__all__ = ["Remedies"]
