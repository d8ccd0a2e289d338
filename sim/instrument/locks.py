"""Which laser is locked to what, and the static frequency plan.

Both are lisainstrument's. They are repeated here, since importing it would take as long as simulating a day.
"""

from typing import Literal

import numpy as np

from fusion.numerics import ADJACENT, DISTANT, LEFT_HANDED, LINKS

#: What a laser is locked to: a cavity, the other laser of its spacecraft, or the beam that it receives.
LockKind = Literal["cavity", "adjacent", "distant"]

#: By MOSA, the offset from the central frequency of a laser that is locked to a cavity [Hz].
CAVITY_OFFSETS_HZ = np.array([0.0, 11e6, 7.5e6, 16e6, -12e6, -7e6])
#: By MOSA, the beatnote at which any other laser is held [Hz].
LOCKING_BEATNOTES_HZ = np.array([8e6, 9e6, 10e6, -8.2e6, -8.5e6, -8.7e6])

#: The six lasers form a ring. By lock: how many follow the primary along its own arm; the rest go the other way round.
_ALONG_THE_ARM = {"N1": 2, "N2": 3, "N3": 4, "N4": 1, "N5": 0, "N6": 5}
_NEIGHBOUR = {"distant": DISTANT, "adjacent": ADJACENT}


def _followers(primary: int, kind: LockKind, count: int) -> dict[int, LockKind]:
    """The next ``count`` lasers round the ring. The first has a lock of this ``kind``, and then the kinds alternate."""
    followers = {}
    laser = primary
    for _ in range(count):
        laser = int(_NEIGHBOUR[kind][laser])
        followers[laser] = kind
        kind = "adjacent" if kind == "distant" else "distant"
    return followers


def laser_locks(lock: str) -> dict[int, LockKind]:
    """Each laser's kind of lock, by its MOSA's index. Every laser comes after the one that it is locked to.

    ``lock`` is the scenario's ``instrument.lock``: ``six``, ``three``, or a name such as ``N1-12``.
    """
    if lock == "six":
        return dict.fromkeys(range(6), "cavity")
    if lock == "three":
        return {k: "cavity" if LEFT_HANDED[k] else "adjacent" for k in range(6)}
    topology, primary_name = lock.split("-")
    primary = LINKS.index(primary_name)
    along_the_arm = _ALONG_THE_ARM[topology]
    return {
        primary: "cavity",
        **_followers(primary, "distant", along_the_arm),
        **_followers(primary, "adjacent", 5 - along_the_arm),
    }
