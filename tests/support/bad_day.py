"""A controller with every health key, and samples in which everything goes wrong."""

from tests.support.specs import spec_of

SPEC = spec_of(
    [("y", "a", [2], [5, 1]), ("y", "b", [1], [8, 1]), ("lab", "b", [1], [4, 1]), ("y", "d", [1], [3, 1])],
    [{"name": "a", "min": -2, "max": 2, "max_rate": 0.5, "deadband": 0.01}, {"name": "b", "valid_min": -9}],
    [
        {"name": "y", "valid_min": -10, "valid_max": 10, "max_jump": 2, "frozen_after": 4},
        {"name": "lab", "interval": 4},
    ],
    [{"name": "d", "measured": True, "critical": True}],
)


def bad_day():
    """The arguments of each step."""
    for k in range(24):
        sample = {
            "measurements": {"y": {2: -32768, 8: 5}.get(k, min(k, 16) / 100)},
            "setpoints": {"y": 1},
            "disturbances": {"d": None if k == 14 else 0.1},
            "applied": {} if k == 7 else {"a": 3276.7 if k == 22 else 0} if k < 12 or k == 22 else None,
            "out_of_service": ["b"] if k == 10 else [],
        }
        if 4 <= k < 12 or k == 18:
            sample["measurements"]["lab"] = 0.2 if k < 12 else 0.3
            sample["measured_ago"] = {"lab": k - 1.6 if k < 12 else 1e4}
        yield sample
