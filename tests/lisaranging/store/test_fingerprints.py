"""Which code ran: a callable's identity includes whatever it holds."""

import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import lisaranging
from fusion import InputError
from lisaranging.store.fingerprints import identity_of, state_of
from tests.estimators import from_part, scaled
from tests.support import ROOT

SHORT = ["engine=fast", "duration=10 min", "expect=null", "validation.tdi=false"]


def closure(error):
    def estimate(telemetry, ranges):
        return scaled(telemetry, ranges, error)

    return estimate


@dataclass
class Scaler:
    error: object
    lock: object = None

    def __call__(self, telemetry, ranges):
        return scaled(telemetry, ranges, self.error)

    def method(self, telemetry, ranges):
        return self(telemetry, ranges)


KINDS = {
    "partial": lambda value: partial(scaled, error=value),
    "nested partial": lambda value: partial(closure(value)),
    "closure": closure,
    "default": lambda value: lambda telemetry, ranges, error=value: None,
    "object": Scaler,
    "method": lambda value: Scaler(value).method,
    "array": lambda value: partial(scaled, error=np.full(5000, 1.0) + value * (np.arange(5000) == 2500)),
    "set": lambda value: Scaler({"a", "b", value}),
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_callables_are_the_same_just_if_they_hold_the_same(make):
    assert identity_of(make(1.5)) == identity_of(make(1.5)) != identity_of(make(2.5))


def test_partials_of_two_functions_and_two_lambdas_differ():
    assert identity_of(partial(scaled)) != identity_of(partial(from_part))
    first, second = (lambda: 1), (lambda: 2)
    assert identity_of(first) != identity_of(second)


def test_an_identity_is_the_same_in_every_process():
    script = (
        "from tests.lisaranging.store.test_fingerprints import *;"
        "print([(identity_of(make(2)), state_of(make(2))) for make in KINDS.values()])"
    )
    outputs = {subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) for _ in range(2)}
    assert len(outputs) == 1 and "None" not in outputs.pop()


def test_a_global_that_the_code_reads_is_part_of_its_state():
    namespace = {"__name__": "notebook", "GAIN": 1, "UNUSED": 1}
    exec("def helper(): return GAIN\ndef estimate(): return helper()", namespace)
    before = state_of(namespace["estimate"])
    namespace["UNUSED"] = 2
    assert state_of(namespace["estimate"]) == before
    namespace["GAIN"] = 2
    assert state_of(namespace["estimate"]) != before


def test_other_held_values_need_force_and_show_in_a_comparison(tmp_path):
    def run(folder, plugin, **options):
        return lisaranging.run("demo", tmp_path / folder, overrides=SHORT, plugins={"mine": plugin}, **options)

    first = run("a", partial(scaled, error=1.0))
    assert lisaranging.compare(first, run("a", partial(scaled, error=1.0))).differences == []
    with pytest.raises(InputError, match="force"):
        run("a", partial(scaled, error=2.0))
    second = run("a", partial(scaled, error=2.0), force=True)
    assert lisaranging.compare(first, second).differences == ["values in plugin mine: changed"]


def test_what_cannot_be_established_counts_as_changed(tmp_path):
    options = {"overrides": SHORT, "plugins": {"mine": Scaler(1.0, threading.Lock())}}
    results = lisaranging.run("demo", tmp_path, **options)
    with pytest.raises(InputError, match="force"):
        lisaranging.run("demo", tmp_path, **options)
    (line,) = lisaranging.compare(results, results).differences
    assert line == "values in plugin mine: cannot be compared, and may have changed"
