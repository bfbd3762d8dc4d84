"""Fail unless each folder of the core includes only its own headers and those of layers below."""

import re
import sys
from pathlib import Path

CORE = Path(__file__).resolve().parents[1] / "cpp"
LAYERS = [  # from the bottom; folders of one layer do not know each other
    {"base"},
    {"posterior", "solvers", "model"},
    {"domains"},
    {"belief"},
    {"tuning", "units", "loop"},
    {"goals"},
    {"planner"},
    {"limits"},
    {"experiment"},
]
RELEASED_PATHS = {CORE / "include" / "dopt" / "loop" / "experiment.hpp"}  # it only forwards


def violations() -> list[str]:
    level = {folder: k for k, layer in enumerate(LAYERS) for folder in layer}
    return [
        f"{path.relative_to(CORE)} includes {used}/, which is not below it"
        for path in sorted({*CORE.glob("include/dopt/*/*"), *CORE.glob("src/*/*")} - RELEASED_PATHS)
        for used in re.findall(r'#include "dopt/(\w+)/', path.read_text(encoding="utf-8"))
        if used != path.parent.name and level[used] >= level[path.parent.name]
    ]


if __name__ == "__main__":
    sys.exit("\n".join(violations()) or None)
