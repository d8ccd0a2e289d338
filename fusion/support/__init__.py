"""Units, YAML, HDF5, threads and errors. Nothing here knows of LISA."""

from typing import TYPE_CHECKING

from fusion.support.fronts import lazy_front

if TYPE_CHECKING:
    from fusion.support.allocator import keep_freed_memory, keeping_freed_memory, reuse_memory
    from fusion.support.arrays import Floats, Fourier, Hertz, Integers, Mask, Rates, Seconds, Sigmas, Variances
    from fusion.support.compiling import compiled, compiled_step, compiled_sums, on_compiling
    from fusion.support.counts import Whole, whole_number
    from fusion.support.documents import Origin, Tree, parse_yaml, read_document, read_text, to_yaml
    from fusion.support.errors import InputError, suggest
    from fusion.support.execution import (
        Progress,
        serial_blas,
        silent,
        single_threaded,
        threaded,
        usable_cores,
        without_collection,
    )
    from fusion.support.schema import KeyedError, M, Section, validate
    from fusion.support.shelves import put_back, shelved, shelves_in
    from fusion.support.storage import (
        FORMAT_VERSION,
        ArrayRecord,
        PathLike,
        Provenance,
        atomic,
        check_header,
        create_hdf5,
        get_json,
        header,
        join_windows,
        open_hdf5,
        package_versions,
        put,
        put_json,
        read_json,
        read_provenance,
        spreadsheet_text,
        write_json,
        write_text,
    )
    from fusion.support.units import (
        C_M_PER_S,
        DAY_S,
        DELAY,
        DELAY_ASD,
        DELAY_PER_FREQUENCY,
        DELAY_RATE,
        DURATION,
        Dimension,
        Drift,
        Duration,
        Frequency,
        TimeOrLength,
        in_common_unit,
        with_unit,
    )
    from fusion.support.usercode import import_function, read_only
else:
    __getattr__, __dir__ = lazy_front(__name__)
