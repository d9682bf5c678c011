"""Plants outside this package: FMUs, and OPC UA servers with their bridge."""
