"""A layout that no loader knows, through ``tk.from_array``: one CSV per antenna.

Usage: python examples/kuleuven_nomadic.py FOLDER OUT.nc
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tracekit as tk


def open_nomadic(folder: Path) -> xr.Dataset:
    antennas = []
    for file in sorted(folder.glob("antenna_*_features.csv")):
        table = pd.read_csv(file)
        # The rows are in the order of their keys as text, which is not the order in time.
        keys = table["sample_key"].str.extract(r"user_(\d+)_sample_(\d+)").astype(int)
        table = table.loc[keys.sort_values([0, 1]).index]
        h = table.filter(like="_real").to_numpy() + 1j * table.filter(like="_imag").to_numpy()
        antennas.append(h.reshape(keys[0].nunique(), keys[1].nunique(), -1))
    return tk.from_array(np.array(antennas), ("antenna", "ue", "tti", "rb"), origin="measured")


if __name__ == "__main__":
    tk.save(open_nomadic(Path(sys.argv[1])), sys.argv[2])
