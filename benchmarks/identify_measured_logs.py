"""`identify` on measured logs, beside a first-order fit with dead time. The manual credits them.

    python benchmarks/identify_measured_logs.py FOLDER

FOLDER holds, at any depth, RD250220.csv and RD250213.csv from the pilot gasifier, and the TCLab log as steps_1s.csv.
The other-day fits are computed here from the spec, with pandas and SciPy alone.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lsim

import mpc_service
from mpc_service.identification.result import Identification
from mpc_service.spec.models import TransferMatrix

OXYGEN = "Primary O2 Flow Rate lb/hr"
# Gain, time constant and dead time of a least-squares first-order fit to the same rows.
BASELINES = {"EFG:B_TC_1_Shallow.Value": (18.6, 399, 0), "GB CH4%": (-0.19, 277, 219), "GB CO2%": (0.25, 147, 215)}
TRAINING, VALIDATION = (700, 2700), (1300, 2250)


def fits(day: pd.DataFrame, output: str, num: Any, den: Any, delay: float) -> list[Any]:
    """In percent: with the mean offset removed, and with the offset of the first 50 rows removed."""
    stamps = pd.to_datetime(day["Date"] + " " + day["Time"])
    time = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()
    grid = np.arange(time[-1] + 1)
    moves = np.interp(grid - delay, time, day[OXYGEN] - day[OXYGEN].iloc[:50].mean(), left=0)
    readings = day[output].to_numpy()
    error = readings - np.interp(time, grid, lsim((num, den), moves, grid)[1])
    spread = np.linalg.norm(readings - readings.mean())
    return [100 * (1 - np.linalg.norm(error - offset) / spread) for offset in (error.mean(), error[:50].mean())]


def show(result: Identification) -> None:
    for name, fit in result.fits.items():
        print(f"  {name}: training {fit.training:.1f}%, {result.validated_on} {fit.validation:.1f}%")
    for warning in result.warnings:
        print(f"  warning: {warning.message}")
    print(f"  review: {'passed' if mpc_service.review(result.spec).passed else 'failed'}")


def main(folder: Path) -> None:
    training, validation, tclab = (
        next(folder.rglob(name), folder / name) for name in ("RD250220.csv", "RD250213.csv", "steps_1s.csv")
    )
    outputs = [*BASELINES, "GB H2%", "GB CO%"]
    result = mpc_service.identify(
        training, [OXYGEN], outputs, rows=TRAINING, validation=validation, validation_rows=VALIDATION
    )
    print("Pilot gasifier")
    show(result)
    day = pd.read_csv(validation).iloc[VALIDATION[0] - 1 : VALIDATION[1]]
    print("  other day, with the mean offset / the first offset removed")
    assert isinstance(result.spec.model, TransferMatrix)
    for entry in result.spec.model.entries[: len(BASELINES)]:
        gain, lag, delay = BASELINES[entry.output]
        ours = fits(day, entry.output, entry.num, entry.den, entry.delay)
        theirs = fits(day, entry.output, [gain], [lag, 1], delay)
        print("  {}: identify {:.1f}% / {:.1f}%, baseline {:.1f}% / {:.1f}%".format(entry.output, *ours, *theirs))
    print("TCLab")
    show(mpc_service.identify(tclab, ["Heater 1", "Heater 2"], ["Temperature 1", "Temperature 2"]))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
