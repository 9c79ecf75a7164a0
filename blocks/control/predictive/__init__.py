"""Model predictive control (MPC): at each sample, plan the inputs over a horizon and apply the first.

Read in this order:

- mpc.py has the linear blocks, TrackingMPC and EnergyMPC. They rest on the next five files.
- prediction.py writes the plant's future as matrices.
- costs.py has the costs, and finds their minimum without limits by the Riccati recursion.
- planning.py adds the limits, which gives a quadratic program (QP).
- least_distance.py solves that and checks the answer, and qp.py is its interface to the solvers.
- lossy.py is EnergyMPC's planner for a take-off with an efficiency.
- hybrid_mpc.py is the block for a take-off that can only damp, and semi_active.py is its planner.
- nonlinear_mpc.py is the block for a plant drawn as a diagram. _refinement.py chooses its substeps, and
  _shooting.py is its optimiser, with the linear algebra in _condensing.py. _trajectory.py simulates and
  differentiates the plant for that, by the machine code of _stages.py.
"""
