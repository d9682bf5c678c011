"""Writes models/controllers/updraft-sliding-mode.yaml from the figures that Ajah and others print."""

from mpc_service.plants.updraft import document
from mpc_service.spec.catalogue import write_entry

if __name__ == "__main__":
    write_entry(dict(document()), __file__)
