"""Lays out matrices for machine code.

`matrices` has those of the diagram's products, and `sparse` the factors of the stiff method's.
"""
