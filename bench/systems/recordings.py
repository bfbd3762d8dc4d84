"""Public recordings of plants, in the folder of outside data."""

import numpy as np

# file: (how to read it, input columns, output columns)
RECORDINGS = {
    "dryer.dat": ({}, slice(0, 1), slice(1, 2)),
    "dryer2.dat": ({}, slice(1, 4), slice(4, 7)),
    "glassfurnace.dat": ({}, slice(1, 4), slice(4, 10)),
    "gas-furnace.csv": ({"delimiter": ","}, slice(0, 1), slice(1, 2)),
    "tclab_mimo_1s.txt": ({"delimiter": ",", "skiprows": 1}, slice(1, 3), slice(3, 5)),
}


def load(data, name):
    options, inputs, outputs = RECORDINGS[name]
    table = np.loadtxt(data / "recordings" / name, **options)
    return table[:, inputs], table[:, outputs]
