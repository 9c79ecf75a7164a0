"""What a device yields over many seas.

power_matrices.py runs it in each sea state of a grid, annual_energy.py weights the result by a site's sea
states, and yield_command.py is `blocksim yield`, which does both.
"""
