"""Rigid bodies that hinges and sliders join, in small motions about their places at rest.

Read in this order:

- jointed_bodies.py is the block.
- layout.py turns its parameters into bodies and joints.
- kinematics.py gives the motion across a joint, to second order.
- mechanism.py finds the coordinates that the joints leave free, and the mass and stiffness along them.
- loads.py gives the loads in the joints, and load_radiation.py fits the radiation's part in them.
"""
