"""Fail unless the core keeps to its layers, its offsets to the model, and to what MSVC compiles."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

CORE = Path(__file__).resolve().parents[1] / "cpp"
LAYERS = [  # from the bottom; folders of one layer do not know each other
    {"base"},
    {"posterior", "solvers", "model", "refinement"},
    {"domains"},
    {"belief"},
    {"tuning", "units", "loop"},
    {"goals", "mapping"},
    {"planner"},
    {"limits"},
    {"experiment"},
]
RELEASED_PATHS = {CORE / "include" / "dopt" / "loop" / "experiment.hpp"}  # it only forwards
KNOW_OFFSETS = {"model", "tuning", "units"}  # the last two state their priors lag by lag
OFFSETS = (
    r"LagBlock|units_start|inputs_start|n_states|model(?:_|\(\))?\.(?:responses|inputs|features)\b"
)


def faults(path: Path) -> Iterator[str]:
    level = {folder: k for k, layer in enumerate(LAYERS) for folder in layer}
    text, folder = path.read_text(encoding="utf-8"), path.parent.name
    for used in re.findall(r'#include "dopt/(\w+)/', text):
        if used != folder and level[used] >= level[folder] and path not in RELEASED_PATHS:
            yield f"includes {used}/, which is not below it"
    if folder not in KNOW_OFFSETS:
        for name in re.findall(OFFSETS, text):
            yield f"uses {name}, in place of Dynamics"
    for parameter in re.findall(r"\]\((?:[^()]*, )?auto (\w+)", text):
        if re.search(rf"^ *(?:const )?[\w:]+ \w+\[[^\]]*\b{parameter}\b", text, re.M):
            yield f"sizes an array by the lambda's parameter {parameter}, which MSVC refuses"


if __name__ == "__main__":
    paths = sorted([*CORE.glob("include/dopt/*/*"), *CORE.glob("src/*/*")])
    found = [f"{path.relative_to(CORE)} {fault}" for path in paths for fault in faults(path)]
    sys.exit("\n".join(found) or None)
