"""Floating bodies and the forces on them.

Read in this order:

- bodies.py has the equation of motion, and convolution.py one way to compute its radiation force.
- excitation.py is the base of the blocks that turn a sea into forces, which are in wave_forces.py.
- harmonic_forces.py gives wave forces that are typed in.
- take_off.py has the power take-off and simple laws to command it.
- restraints.py has drag, end stops and moorings.
"""
