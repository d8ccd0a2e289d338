"""Arrays with a link axis, as HDF5 groups."""

import h5py
import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, InputError, Integers, Sigmas, open_datasets, put, read_into


def put_links(
    group: h5py.Group, name: str, rows: Floats | Sigmas | Integers, unit: str, *, series: bool = True
) -> None:
    """Store an array with a link axis as ``name/<link>``."""
    for link, row in zip(LINKS, rows, strict=True):
        put(group, f"{name}/{link}", row, unit, series=series)


def get_links(group: h5py.Group, name: str) -> Floats:
    """Read ``name/<link>`` into an array with a link axis."""
    datasets = open_datasets(group, name, LINKS)
    shapes = {link: dataset.shape for link, dataset in zip(LINKS, datasets, strict=True)}
    if len(set(shapes.values())) > 1:
        raise InputError(f"the links of '{name}' have unequal lengths: {shapes}.")
    rows = np.empty((6, *datasets[0].shape), np.result_type(*(dataset.dtype for dataset in datasets)))
    for k, dataset in enumerate(datasets if rows.size else []):
        read_into(rows[k : k + 1], dataset)
    return rows
