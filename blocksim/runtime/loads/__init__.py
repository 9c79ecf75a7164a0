"""The metrics that need a signal's whole course: percentiles and damage-equivalent loads.

Read in this order:

- courses: takes the kernel's pieces, and hands each metric those of its span.
- arcs: cuts those quartics at their turning points.
- percentiles: the time that the arcs spend below a level.
- fatigue: rainflow counting of the arcs' ends.
"""
