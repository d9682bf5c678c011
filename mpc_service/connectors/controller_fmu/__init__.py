"""A controller as a co-simulation FMU, which is a client of a server's HTTP port."""
