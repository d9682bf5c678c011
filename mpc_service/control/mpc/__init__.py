"""Model predictive control: the laws, their QP and its solvers."""
