"""Arrays with a link axis, as HDF5 groups."""

import h5py
import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, InputError, Integers, Sigmas, put


def put_links(
    group: h5py.Group, name: str, rows: Floats | Sigmas | Integers, unit: str, *, series: bool = True
) -> None:
    """Store an array with a link axis as ``name/<link>``."""
    for link, row in zip(LINKS, rows, strict=True):
        put(group, f"{name}/{link}", row, unit, series=series)


def get_links(group: h5py.Group, name: str) -> Floats:
    """Read ``name/<link>`` into an array with a link axis."""
    for link in LINKS:
        if not isinstance(group.get(f"{name}/{link}"), h5py.Dataset):
            raise InputError(f"the dataset {group.name.rstrip('/')}/{name}/{link} is missing.")
    shapes = {link: group[f"{name}/{link}"].shape for link in LINKS}
    if len(set(shapes.values())) > 1:
        raise InputError(f"the links of '{name}' have unequal lengths: {shapes}.")
    return np.stack([group[f"{name}/{link}"][()] for link in LINKS])
