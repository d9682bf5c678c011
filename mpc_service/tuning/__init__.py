"""Choosing the quickest tuning that stands given errors in the model."""
