"""The C library that runs the inner loops of nonlinear MPC, and the way to call it."""
