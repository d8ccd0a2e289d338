"""The PRN receiver: its model against its simulation over a grid of designs, and what both cost."""

import cmath
import itertools
import math
import random
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from lisaranging.commands.run_windows import evaluate
from lisaranging.parallel.usercode import UserCode
from scenarios import load_scenario
from sim.receiver.in_a_run import predict_links
from sim.receiver.model import predict
from sim.receiver.simulation import simulate_receiver
from tests.receivers import design, disagreements
from tests.support import C

GRID = list(
    itertools.product(
        ("bpsk", "manchester"), (0.25, 0.5, 0.8), ("10 kHz", "30 kHz", "60 kHz"), ("1 pW", "10 pW", "100 pW")
    )
)


def compared(number):
    pulse, spacing, bandwidth, power = GRID[number]
    own = design(pulse=pulse, correlator_spacing=spacing, dpll_bandwidth=bandwidth, power=power)
    return predict(own), *disagreements(own, 2.0, seed=1000 + number)


@pytest.mark.long
def test_the_model_against_the_simulation():
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(compared, range(len(GRID))))
    print()
    for point, (model, found, _) in zip(GRID, results, strict=True):
        print(
            f"{point}: bias {found.bias.value * C:.2f} ± {found.bias.sigma * C:.2f} m for {model.bias * C:.2f}; noise "
            f"{found.noise.value / model.noise:.3f} ± {found.noise.sigma / model.noise:.3f} of the model's; "
            f"{found.wrong_bits} wrong bits for {model.bit_error_rate * found.bits:.1f}"
        )
    assert [point for point, (*_, misses) in zip(GRID, results, strict=True) if max(misses.values()) > 1] == []


def plain_python(samples):
    """The same work for each sample: two codes, shot noise, the DPLL, and three correlators."""
    codes = [[random.choice((-1, 1)) for _ in range(1024)] for _ in range(2)]

    def level(code, time):
        """The mean of a Manchester code over one sample."""
        half, part = divmod(2 * time, 1)
        now, following = (code[int(each) // 2 % 1024] * (1 - 2 * (int(each) % 2)) for each in (half, half + 1))
        share = min((1 - part) * 8, 1)
        return share * now + (1 - share) * following

    phase = frequency = 0.0
    sums = [0.0, 0.0, 0.0]
    for n in range(samples):
        time = n / 16
        beat = cmath.exp(0.1j * (level(codes[0], time + 0.3) - level(codes[1], time * 0.9995)))
        beat += complex(random.gauss(0, 0.12), random.gauss(0, 0.12))
        error = beat.imag * math.cos(phase) - beat.real * math.sin(phase)
        frequency += 1.4e-5 * error
        phase += 0.012 * error + frequency
        for place, lag in enumerate((-0.25, 0.0, 0.25)):
            sums[place] += error * level(codes[0], time + 0.3 + lag)
    return sums


def test_the_simulation_against_a_plain_loop(benchmark, stopwatch, ratio):
    own = design()
    benchmark.pedantic(simulate_receiver, (own, 2.0, 1), rounds=2, warmup_rounds=1)
    ours = benchmark.stats["min"] / 2
    ratio("seconds for a second of signal", ours, 1.0)
    assert ratio("a plain loop over the simulation", stopwatch(plain_python, 400_000)[0] * 40, ours) >= 50


def test_the_model_against_a_trial(benchmark, ratio):
    """Each has a design of its own, as where the receiver's keys are drawn, so that no prediction is reused."""
    scenarios = [
        load_scenario(
            "prn-receiver", {"duration": "150 s", "prn.receiver.power": f"{power} pW", "validation.tdi": False}
        )
        for power in range(50, 90)
    ]

    def seconds(function):
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    model = [seconds(lambda each=each: predict_links(each.prn.receiver)) for each in scenarios]
    trials = benchmark.pedantic(
        lambda: [seconds(lambda each=each: evaluate([each], UserCode())) for each in scenarios], rounds=1
    )
    assert ratio("the model over a trial of 150 s", np.median(model), np.median(trials)) < 0.1
