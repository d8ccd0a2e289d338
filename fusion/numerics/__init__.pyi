from .combinations import (
    CARRIERS as CARRIERS,
    PAPER_BAND as PAPER_BAND,
    clean_band_edge as clean_band_edge,
    delay_operators as delay_operators,
    intermediary_variables as intermediary_variables,
    michelson as michelson,
    michelson_of as michelson_of,
    michelson_probed as michelson_probed,
    michelson_response as michelson_response,
    michelson_slopes as michelson_slopes,
    pytdi_measurements as pytdi_measurements,
    rounding_variance as rounding_variance,
)
from .evidence import (
    held_variance as held_variance,
    log_bayes_factor as log_bayes_factor,
    log_prior_odds as log_prior_odds,
)
from .frames import ECLIPTIC_TO_EQUATOR as ECLIPTIC_TO_EQUATOR, is_ecliptic as is_ecliptic
from .integers import (
    log_density_at_integers as log_density_at_integers,
    resolve_integer as resolve_integer,
    wrap as wrap,
)
from .integration import (
    LONGEST_BRIDGE as LONGEST_BRIDGE,
    OVERHANG as OVERHANG,
    bridge as bridge,
    integrate as integrate,
)
from .interpolations import DEFAULT_INTERPOLATION as DEFAULT_INTERPOLATION, read_interpolation as read_interpolation
from .kernel import (
    PASS_BAND as PASS_BAND,
    Delay as Delay,
    delay_rows as delay_rows,
    interpolation_error as interpolation_error,
    kaiser as kaiser,
    shift_into as shift_into,
    tap_table as tap_table,
)
from .lattice import IntegerPosterior as IntegerPosterior, IntegerSearch as IntegerSearch
from .least_squares import (
    Fit as Fit,
    Key as Key,
    Loosened as Loosened,
    Residuals as Residuals,
    Row as Row,
    System as System,
    Terms as Terms,
    decorrelated as decorrelated,
)
from .lines import along_line as along_line, detrended as detrended, line_sums as line_sums
from .links import (
    ADJACENT as ADJACENT,
    AROUND as AROUND,
    DISTANT as DISTANT,
    EMITTER as EMITTER,
    LEFT_HANDED as LEFT_HANDED,
    LINKS as LINKS,
    RECEIVER as RECEIVER,
    SPACECRAFT as SPACECRAFT,
)
from .quadrature import integrate_over as integrate_over
from .quick_statistics import (
    median as median,
    quantile as quantile,
    robust_sigma as robust_sigma,
    row_statistics as row_statistics,
    sampling_stride as sampling_stride,
)
from .running import running_median as running_median, running_sum as running_sum
from .spans import (
    Span as Span,
    filled as filled,
    merged as merged,
    plateaus as plateaus,
    runs as runs,
    runs_across_gaps as runs_across_gaps,
    selection as selection,
    widened as widened,
)
from .tdi_power import minimise_tdi_power as minimise_tdi_power
from .tracking import (
    ACCELERATION_PRIOR as ACCELERATION_PRIOR,
    JERK as JERK,
    LARGEST_ACCELERATION as LARGEST_ACCELERATION,
    RATE_PRIOR as RATE_PRIOR,
    State as State,
    observe_range as observe_range,
    observe_rate as observe_rate,
    predict as predict,
)
