"""Lays out matrices for machine code.

`matrices` has those of the diagram's products. `stiff` has the stiff method's, whose factors `sparse` plans.
"""
