"""`identify` beside an independently written ARX model, on seeded plants with the faults of real logs.

    python -m benchmarks.identify_battery [PLANTS_OF_EACH_KIND [FIRST_SEED]]

Both models are scored in a free run on a second log of each plant, which neither has seen. The plants and the ARX
model are in tests/support/battery.py.
"""

import sys

import numpy as np

from mpc_service import InputError
from tests.support.battery import KINDS, arx_fit, identified_fit, make_case


def main(count: int = 20, first: int = 0) -> None:
    close = 0
    print("Plants, within 5 points of ARX or better, median fit and ARX's, worst difference, warned of feedback")
    for kind in KINDS:
        fits, warned = [], 0
        for seed in range(first, first + count):
            case = make_case(kind, seed)
            try:
                ours, result = identified_fit(case)
                warned += any(each.check == "feedback" for each in result.warnings)
            except InputError:
                ours = 0.0
            fits.append((ours, theirs := arx_fit(case)))
            if ours < theirs - 5:
                print(f"  {kind}, seed {seed}: {ours:.1f}% against {theirs:.1f}%", flush=True)
        gaps, medians = np.subtract(*np.transpose(fits)), np.median(fits, axis=0)
        close += (within := int((gaps >= -5).sum()))
        print(
            f"{kind:17}{within:3}/{count} {medians[0]:6.1f}% {medians[1]:6.1f}% {gaps.min():+6.1f} {warned:3}",
            flush=True,
        )
    print(f"{close} of {count * len(KINDS)} outputs are within 5 points of ARX or better")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
