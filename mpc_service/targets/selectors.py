"""What chooses the target for each kind of model, or with dynamic economics, from the spec and the augmented model."""

SELECTORS = {
    "dynamic": "mpc_service.targets.none:NoTarget",
    "state_space": "mpc_service.targets.linear:linear_selector",
    "transfer_matrix": "mpc_service.targets.linear:linear_selector",
    "wiener": "mpc_service.targets.linear:linear_selector",
    "equations": "mpc_service.targets.nonlinear:NonlinearTarget",
}
