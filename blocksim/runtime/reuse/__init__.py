"""Uses one compiled diagram, or one run of it, again and again.

Read in this order:

- values: parts a diagram into its structure, which is compiled, and its numbers, which are data.
- bindings: turns a new value of one setting into those numbers, without going through the whole diagram.
- states: keeps a run for a snapshot. contents does so for its arrays, and copying for an Algorithm.
- reruns: runs a diagram at many points, in one thread or in several.
"""
