"""Floating bodies and the forces on them.

Read in this order:

- cummins.py has the equation of motion. bodies.py and joints/ have the blocks that obey it.
- radiation_choice.py decides when its radiation force comes from convolution.py.
- stability.py finds unstable bodies, motion_limits.py large motions, and agreement.py an excitation that is
  for another body.
- excitation.py is the base of the blocks that turn a sea into forces, which are in wave_forces.py.
- nonlinear_buoyancy.py corrects those forces for large heave.
- harmonic_forces.py gives wave forces that are typed in.
- take_off.py has the power take-off and simple laws to command it.
- restraints.py has drag, end stops and moorings.
"""
