"""Writes scan.tif, which stands in for a segmented scan: a piece of a random pack of beads of two sizes."""

from pathlib import Path

import numpy as np
import tifffile

import porex_taichi as lbm

pack = lbm.random_pack((120, 120, 120), porosity=0.42, radii=[8, 11], seed=2, periodic_x=True)
labels = np.where(pack.fluid[:96, :96, :96], 0, 255).astype(np.uint8)
path = Path(__file__).with_name("scan.tif")
if not path.exists():
    tifffile.imwrite(path, labels, compression="zlib")
elif not np.array_equal(tifffile.imread(path), labels):
    raise SystemExit(f"{path} is another image. Move it, and run this again")
