"""The steady state that the controller steers to."""
