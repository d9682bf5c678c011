"""Plants outside this package: Python objects, FMUs, and OPC UA servers with their bridge."""
