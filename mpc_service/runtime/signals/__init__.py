"""The checks on each kind of signal, which `runtime/monitor.py` runs on a sample."""
