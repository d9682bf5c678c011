"""Prints the ALSTOM tables behind docs/studies.md, in Markdown.

python benchmarks/alstom_analysis.py pairing|gaps|reduction
"""

import argparse
from typing import Any, Literal

import numpy as np

from mpc_service import analyse, reduce
from mpc_service.plants.alstom import published
from mpc_service.plants.alstom.specs import alstom_model
from mpc_service.reports.analysis import pairing_text
from mpc_service.reports.reduction import errors_table
from mpc_service.reports.tables import Table, Verdict, cell_text

SCALINGS: dict[Literal["gains", "spec"], str] = {"gains": "Hao's scaling", "spec": "the bands"}


def show(table: Table) -> None:
    """Print a table, with what is marked as good in bold."""
    rows = [
        [f"**{cell.text}**" if isinstance(cell, Verdict) and cell.good else cell_text(cell) for cell in row]
        for row in table.rows
    ]
    for row in (table.header, ["---"] * len(table.header), *rows):
        print(f"| {' | '.join(row)} |".replace("\N{NO-BREAK SPACE}", " "))
    print()


def first_order(bandwidths: np.ndarray) -> dict[str, object]:
    """A plant with the published steady gains, and a lag of the given bandwidth in each channel."""
    entries = [
        {"output": output, "input": name, "num": [published.STEADY_GAINS[i][j]], "den": [1 / bandwidths[i, j], 1]}
        for i, output in enumerate(published.OUTPUTS)
        for j, name in enumerate(published.INPUTS)
    ]
    model = {"kind": "transfer_matrix", "time": "continuous", "entries": entries}
    return alstom_model(100).to_dict() | {"model": model}


def pairing() -> None:
    """Hao's effective RGA from the paper's own gains and bandwidths, and from our plant."""
    printed = np.array(published.BANDWIDTHS)
    plants: dict[str, Any] = {
        "The paper's gains, bandwidths transposed": first_order(printed.T),
        "The paper's gains, bandwidths as printed": first_order(printed),
        "Our plant": alstom_model(100),
    }
    models = {label: analyse(spec).models[0] for label, spec in plants.items()}
    rows = [
        [label, f"{abs(np.array(each.erga) - published.EFFECTIVE_RGA).max():.3f}", pairing_text(each)]
        for label, each in models.items()
    ]
    show(Table(["At 100% load", "Largest difference from the printed array", "Pairing"], rows))


def gaps() -> None:
    """The gap curve from 100% load, and the best switching point for two designs."""
    loads = range(100, -1, -5)
    models = [alstom_model(load) for load in loads]
    curves, switches = [], []
    for scaling, label in SCALINGS.items():
        whole = analyse(models[0], models[1:], along="load", scaling=scaling)
        curves += [
            [f"{name}, {label}", *(f"{each:.3f}" for each in rows[0][2::2])]
            for name, rows in (("Gap", whole.gaps), ("Nu-gap", whole.nu_gaps))
            if rows
        ]
        # Hao's scales come from all three loads, so the upper range keeps those of the whole.
        first = models[0].to_dict()
        first["outputs"] = [each | {"scale": whole.scales[each["name"]]} for each in first["outputs"]]
        for span, result in (("50% to 100%", analyse(first, models[1:11], along="load")), ("0% to 100%", whole)):
            one, two = result.schedules[:2]
            designs = " and ".join(f"{each.design.removeprefix('alstom-')}%" for each in two.ranges)
            switch = f"{two.ranges[0].up_to:.0f}%"
            switches.append([span, label, switch, designs, f"{two.largest_gap:.2f}", f"{one.largest_gap:.2f}"])
    show(Table(["From 100% load to", *(f"{load}%" for load in loads[2::2])], curves))
    show(
        Table(
            ["Loads", "Scaled by", "Switch at", "Designs at", "Largest gap", "With one design"], sorted(switches)[::-1]
        )
    )


def reduction() -> None:
    """Every channel at the three loads, reduced to second order."""
    for load in published.LOADS[::-1]:
        print(f"### {load}% load\n")
        show(errors_table([each for each in reduce(alstom_model(load), 2).channels if each.input in published.INPUTS]))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (pairing, gaps, reduction)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
