"""PRN ranging from the hardware. ``docs/receiver.md`` has the equations.

``model.py`` predicts a receiver's performance, and ``in_a_run.py`` hands that to the engines. ``simulation.py``
measures it sample by sample, with ``beatnote.py`` and ``dll.py``, and knows nothing of the model.
"""
