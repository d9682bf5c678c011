"""How a controller has been doing, and which entries of its model no longer fit its plant."""
