"""The first stage of a step: which readings to believe, and which inputs can move."""
