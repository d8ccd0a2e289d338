"""Links, the delay kernel, Michelson combinations and integers."""

from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from fusion.numerics.combinations import (
        CARRIERS,
        PAPER_BAND,
        clean_band_edge,
        delay_operators,
        michelson,
        michelson_probed,
        michelson_response,
        michelson_slopes,
        pytdi_measurements,
        rounding_variance,
    )
    from fusion.numerics.integers import resolve_integer, wrap
    from fusion.numerics.integration import LONGEST_BRIDGE, bridge, integrate
    from fusion.numerics.interpolations import DEFAULT_INTERPOLATION, read_interpolation
    from fusion.numerics.intervals import (
        Span,
        filled,
        median,
        merged,
        plateaus,
        quantile,
        robust_sigma,
        row_statistics,
        runs,
        sampling_stride,
        selection,
        widened,
    )
    from fusion.numerics.kernel import PASS_BAND, Delay, delay_rows, interpolation_error, kaiser, shift_into, tap_table
    from fusion.numerics.lattice import IntegerPosterior, IntegerSearch
    from fusion.numerics.lines import along_line, detrended, line_sums
    from fusion.numerics.links import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, LINKS, RECEIVER, SPACECRAFT
    from fusion.numerics.products import GROUP, correlate
    from fusion.numerics.running import running_median, running_sum
    from fusion.numerics.tracking import ACCELERATION_PRIOR, JERK, RATE_PRIOR, State, observe_range, predict
else:
    __getattr__, __dir__ = lazy_front(__name__)
