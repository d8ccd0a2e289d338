import itertools
import subprocess
import sys

from astropy import units

from fusion.support.units import COMMON_UNITS, _scale


def test_the_table_of_common_units_is_astropys_to_the_last_bit():
    for (si, multiples), target in itertools.product(COMMON_UNITS.items(), COMMON_UNITS):
        for unit in (si, *multiples):
            theirs = units.Unit("1" * unit.startswith("/") + unit)
            assert _scale(unit, target) == (theirs.to(target) if theirs.is_equivalent(target) else None), (unit, target)


def test_checking_a_scenario_loads_no_heavy_library():
    script = "import lisaranging, sys; lisaranging.check('demo'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"astropy", "numba", "scipy", "matplotlib"} & set(loaded)
