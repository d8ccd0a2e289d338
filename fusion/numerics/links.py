"""Link names, and index arrays that turn the algebra of one link into that of all six.

Link ``ij`` is received on spacecraft ``i`` and sent by ``j``. Arrays carry the link on their first axis.
"""

import numpy as np

#: The order of the link axis. The first index is the receiver.
LINKS = ("12", "23", "31", "13", "32", "21")
SPACECRAFT = ("1", "2", "3")

#: By link, the index of the spacecraft that receives it, and of the one that sends it.
RECEIVER = np.array([int(link[0]) - 1 for link in LINKS])
EMITTER = np.array([int(link[1]) - 1 for link in LINKS])
#: ``x[DISTANT]`` is ``x_ji`` in the place of ``x_ij``.
DISTANT = np.array([LINKS.index(link[::-1]) for link in LINKS])
#: ``x[ADJACENT]`` is ``x_ik``, the other MOSA of the same spacecraft.
ADJACENT = np.array([LINKS.index(other) for link in LINKS for other in LINKS if other[0] == link[0] and other != link])
#: The links 12, 23 and 31, which the left-handed MOSAs receive.
LEFT_HANDED = np.arange(6) < 3
#: The sign of each link in the closure round the triangle.
AROUND = np.where(LEFT_HANDED, 1.0, -1.0)
