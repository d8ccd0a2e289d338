"""Tables of effects, as people and spreadsheets save them."""

import numpy as np
import pytest

from fusion import InputError
from sim.disturbances.tables import read_table
from tests.support import C

FORMS = {
    "plain": "time [min], delay [cm]\n0, 1.5\n30, -2.25\n",
    "semicolons": "time [min];delay [cm]\r\n0;1,5\r\n30;-2,25\r\n;\r\n",
    "excel's hint": "sep=;\ntime [min];delay [cm];\n0;1,5;\n30;-2,25;\n",
    "quoted commas": '"time [min]","delay [cm]"\n"0","1,5"\n"30","-2,25"\n',
    "tabs": "Time (h)\tDelay (mm)\n0\t15\n0,5\t\u221222,5\n",
    "blanks": "# time [s]   delay [m]\n0   0.015\n1800   -2.25E-2\n",
    "capitals": "TIME [MIN],DELAY [CM]\n0,1.5\n30,-2.25\n",
    "other titles": "elapsed_s,path / µm\n0,15000\n1800,-22500\n",
    "a title above": "Thermal run 7, time series\n\ntime [minutes],delay [cm]\n0,1.5\n\n30,-2.25\n",
    "other order": "no.,delay in cm,temperature [K],time [min]\n1,-2.25,293,30\n2,1.5,294,0\n",
    "a time": f"time [min],delay [ns]\n0,{1.5e7 / C!r}\n30,{-2.25e7 / C!r}\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(tmp_path, form, encoding):
    (tmp_path / "table.csv").write_bytes(FORMS[form].encode(encoding))
    time, delay = read_table(tmp_path / "table.csv")
    np.testing.assert_allclose(time, [0, 1800])
    np.testing.assert_allclose(delay * C, [0.015, -0.0225])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n30,2\n", "no header"),
        ("time,delay [cm]\n0,1\n30,2\n", "'time' has no unit of time"),
        ("time [min],delay\n0,1\n30,2\n", "'delay' has no unit of length or time"),
        ("time [min],temperature [K]\n0,1\n30,2\n", "no unit of length or time"),
        ("time [min],a [cm],b [cm]\n0,1,1\n30,2,2\n", "Name one with 'column'"),
        ("time [min],delay [cm]\n0,1,5\n30,2,5\n", "line 2: its 3 cells.*decimal commas"),
        ("time [h], delay [cm], remark\n0, 0,5\n12, 0,9\n", "line 2: .*decimal commas"),
        ("time[h] delay[cm] T[K]\n0 1 293\n12   294\n", "line 3: its 2 cells"),
        ("time [h],delay,cable length [m]\n0,1,2\n12,1,2\n", "'delay' has no unit"),
        ("time [h],drift,cable length [m]\n0,1,2\n12,1,2\n", "Name one with 'column'"),
        ("time_h,delay_A\n0,1e-9\n12,1e-9\n", "'delay_A' has no unit"),
        ('time [h],delay [ps]\n0,950\n12,"1,200"\n', "line 3: '1,200' may hold"),
        ("time [h];delay [ps]\n0;950\n12;1.200\n", "line 3: '1.200' may hold"),
        ("time [min];delay [cm]\n0;1,5\n1.440;2\n", "both points and commas"),
        ("time [min],delay [cm]\n0,1\n30,\n", "line 3: '' is no number"),
        ("time [min],delay [cm]\n0,1\n30,nan\n", "line 3: 'nan' is no number"),
        ("time [min],delay [cm]\n0,1\n30,2\n30,3\n", "line 4: the time 30 is repeated"),
        ("time [min],delay [cm]\n0,1\n720,2\n1.440,3\n", "line 4: the time 1.440 is repeated or out of order"),
        ("time [min],delay [cm]\n0,1\n#VALUE!,2\n30,3\n", "line 3: '#VALUE!' is no number"),
        ("time [min],delay [cm]\n0,1\n", "at least two rows"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "table.csv")


def test_one_of_several_columns_is_chosen_by_its_name(tmp_path):
    (tmp_path / "table.csv").write_text("time [s],Front [m],Back [m]\n0,1,3\n30,2,4\n")
    np.testing.assert_allclose(read_table(tmp_path / "table.csv", "back").value * C, [3, 4])
