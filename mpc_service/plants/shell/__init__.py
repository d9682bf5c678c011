"""A reconstruction of Lee and Lee's Shell gasifier with its slag wall; see docs/shell.md."""

from mpc_service.plants.shell.plant import equilibrium, linearised, shell_plant

__all__ = ["equilibrium", "linearised", "shell_plant"]
