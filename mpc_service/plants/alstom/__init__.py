"""A first-principles reconstruction of the ALSTOM benchmark gasifier; see docs/alstom-plant.md."""

from mpc_service.plants.alstom.plant import alstom_plant, equilibrium, linear_model, operating_point

at_rest = equilibrium  # the name that 0.1.0 exported

__all__ = ["alstom_plant", "at_rest", "equilibrium", "linear_model", "operating_point"]
