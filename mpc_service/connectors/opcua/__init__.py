"""An OPC UA server as a plant, and the bridge that runs a controller on it."""
