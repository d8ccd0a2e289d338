"""The standard deviations that the adjustment assumes where no calibration and no measurement gives one."""

# Stand-ins for zero and for infinity. Both must be finite, and their ratio must stay within what QR resolves.

#: The sigma of what is assumed to be exactly so [m]. It is a twentieth of the best range's.
EXACT_M = 3e-6
#: The sigma of time tags that are assumed to be right [s]. At 300 m/s, it moves a range by ``EXACT_M``.
EXACT_S = 1e-8
#: The sigma of what is not known at all [m].
FREE_M = 1e6
#: A result with a larger sigma rests on nothing but its first guess, and is not given out [m].
UNDETERMINED_M = 1e4

# The size of an error that nothing states or measures

#: An offset of the PRNR, a step of it, or a jump of the range [m]. It is the size of the paper's offsets.
UNCALIBRATED_M = 200.0
#: A drift of the offset, or an error of the rates [m/s]. Input screening drops data with a larger one.
FASTEST_DRIFT_M_PER_S = 0.1
#: An error of the anchors' time tags [s], which is a few samples.
UNKNOWN_TIME_TAG_S = 1.0

# The slopes

#: Slow readout noise and the monitors' errors may bend a shape by this much from one knot to the next [m].
LEAST_WANDER_M = 2e-4
#: The slopes scatter about their mean by the stated bias of the rates over this.
BIAS_OVER_WANDER = 3.0

# Margins on measured sigmas

#: A window's measurement of a step counts with this many times its sigma, since the same PRNR enters again.
MEASURED_STEP_MARGIN = 3.0
#: TDIR on a few minutes counts with this many times its sigma, which is uncertain and correlated between the links.
SHORT_TDIR_MARGIN = 2.0
