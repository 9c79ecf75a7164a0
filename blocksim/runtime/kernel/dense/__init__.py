"""The stiff method's work on dense blocks.

Read `blas` (products of blocks), `supernodes` (LU factors with many entries), `reuse` (when those can be
kept) and `chain_rule` (the Jacobian through matrix products).
"""
