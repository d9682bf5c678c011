"""How closely two computations of one result must agree, on any processor."""

ROUNDING = 1e-8
"""For signals whose scale is about 1, where the docs promise the same moves "to rounding".

A restarted solver has no warm start, and each processor has its own BLAS kernels. That gives differences of about
1e-11, and a lost step or a wrong state gives far more than this. Two controllers that are given the very same calls on
one machine do the same arithmetic, so their moves are compared exactly.
"""
