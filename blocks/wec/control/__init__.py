"""Control that is particular to wave energy converters. The general MPCs are in blocksim.blocks.control.

fourier_optimum.py finds the best periodic take-off force, and fourier_control.py has the blocks that use it.
force_estimators.py estimates the wave force that such controllers need.
"""
