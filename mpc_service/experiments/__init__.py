"""Closed-loop runs and their scores: one at a time, in sweeps, and with distributed control."""
