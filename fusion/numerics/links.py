"""Link names, and index arrays that turn the algebra of one link into that of all six.

Link ``ij`` is received on spacecraft ``i`` and sent by ``j``. Arrays carry the link on their first axis.
"""

import numpy as np

#: The order of the link axis. The first index is the receiver.
LINKS = ("12", "23", "31", "13", "32", "21")
SPACECRAFT = ("1", "2", "3")

RECEIVER = np.array([int(link[0]) - 1 for link in LINKS])
EMITTER = np.array([int(link[1]) - 1 for link in LINKS])
#: ``x[DISTANT]`` is ``x_ji`` in the place of ``x_ij``.
DISTANT = np.array([LINKS.index(link[::-1]) for link in LINKS])
#: ``x[ADJACENT]`` is ``x_ik``, the other MOSA of the same spacecraft.
ADJACENT = np.array([LINKS.index(f"{i}{6 - int(i) - int(j)}") for i, j in map(tuple, LINKS)])
LEFT_HANDED = np.arange(6) < 3
#: The sign of each link in the closure round the triangle.
AROUND = np.where(LEFT_HANDED, 1.0, -1.0)
