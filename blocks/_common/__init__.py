"""Helpers that several families of blocks share. There are no blocks here.

shared.py has common parameters and operations on signals, realisations.py turns a transfer function into
state-space form, and icons.py makes the text and curves on a block's face.
"""
