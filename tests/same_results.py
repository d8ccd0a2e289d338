"""A safety net for changes that must change no result.

    python -m tests.same_results store FOLDER [PATTERN...]    # before the change
    python -m tests.same_results check FOLDER [PATTERN...]    # after it

Each case runs a command, and keeps the numbers and texts of every file that it writes. Patterns such as ``random-*``
choose among the cases. Only the public interface is used, so this file also runs against an older checkout.
"""

import csv
import fnmatch
import functools
import hashlib
import json
import pickle
import re
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import lisaranging
from tests.stock_files import write_orbits
from tests.support import DATA

#: Entries that tell how a file was made, and not what was found.
BOOKKEEPING = re.compile(r"provenance|format_version|/scenario/|manifest\.json|telemetry\.h5/calibration")
#: A series is thinned to about this many values.
KEPT_VALUES = 1500
#: Rounding, as a part of a value, and in a range of 10 s [s].
RELATIVE, ABSOLUTE_S = 1e-6, 2e-14


def gaps(first, last, every, length=100, links="[12, 23, 31, 13, 32, 21]"):
    return [f"{{kind: gap, at: {at} s, duration: {length} s, links: {links}}}" for at in range(first, last, every)]


def faults(*entries):
    return f"faults=[{', '.join(entries)}]"


def step(link, at, size):
    return f"unmodelled.prnr=[{{kind: step, links: [{link}], at: {at} s, size: {size} m}}]"


def run(scenario, duration, *overrides, report=False, l1=False):
    def command(folder):
        common = ["engine=fast", f"duration={duration}", "streaming.series=all", "sweep={vary: null, trials: 1}"]
        l1_file = folder / "l1.h5" if l1 else None
        lisaranging.run(scenario, folder / "run", overrides=[*common, *overrides], report=report, l1=l1_file)

    return command


def sweep(scenario, *overrides, **options):
    return lambda folder: lisaranging.sweep(scenario, folder, overrides=overrides, workers=1, **options)


def fuse_stock_file(folder):
    with tempfile.TemporaryDirectory() as scratch:
        orbits = write_orbits(Path(scratch) / "orbits.h5")
        lisaranging.fuse_file(
            DATA / "lisainstrument-1.9.h5", folder / "ranges.h5", orbits=orbits, report=folder / "report.html"
        )


WINDOWS = "streaming.window=1 h"
NO_TDI = "validation.tdi=false"
SLOW_NOISE = "unmodelled.prnr=[{kind: gauss_markov, size: 0.3 m, time: 60 s}]"
NO_PRNR = "prn.enabled=false"
CASES = {
    "clean": run("paper-day", "2 h", report=True, l1=True),
    "clean-windows": run("paper-day", "3 h", WINDOWS, l1=True),
    "short": run("paper-day", "160 s"),
    "lisainstrument": run("paper-day", "20 min", "engine=lisainstrument"),
    "waves": run("binary", "20 min", "engine=lisainstrument"),
    "stock-file": fuse_stock_file,
    "six-lasers": run("paper-day", "1 h", "instrument.lock=six", NO_TDI),
    "delays": run("onboard-delays", "2 h"),
    "long-delays": run("long-delays", "1 h"),
    "miscalibrated": run("miscalibrated", "2 h", NO_TDI),
    "realistic": run("realistic", "3 h", NO_TDI),
    "realistic-windows": run("realistic", "3 h", WINDOWS, NO_TDI),
    "faults": run("faults", "6 h", report=True),
    "faults-windows": run("faults", "6 h", WINDOWS, NO_TDI),
    "offsets": run("prn-offsets", "2 h", NO_TDI),
    "offsets-corrected": run("prn-offsets", "3 h", "fusion.correct_offsets=true", WINDOWS, NO_TDI),
    "offsets-drifting": run("drifting-offsets", "4 h", NO_TDI),
    "offsets-gaps": run("prn-offsets", "3 h", "seed=41", faults(*gaps(200, 10700, 300)), NO_TDI),
    "offsets-lost-link": run(
        "prn-offsets", "4 h", faults(*gaps(5000, 5001, 1, 10000, "[12]")), step(23, 9000, 2), WINDOWS, NO_TDI
    ),
    "step-in-gap": run("paper-day", "4 h", "seed=41", faults(*gaps(5000, 5001, 1, 4000)), step(23, 7000, 0.5), NO_TDI),
    "step-large": run("paper-day", "2 h", step(23, 4000, 300), WINDOWS, NO_TDI),
    "late-anchors": run("paper-day", "1 h", "unmodelled.anchor_time_tags=0.25 s", NO_TDI),
    "no-anchors": run("paper-day", "1 h", "sbr.anchor_interval=null", NO_TDI),
    "slow-noise-short": run("paper-day", "10 min", SLOW_NOISE, NO_TDI),
    "slow-noise-gaps": run("paper-day", "6 h", SLOW_NOISE, faults(*gaps(1800, 21600, 3600)), NO_TDI),
    "self-calibration": run("self-calibration", "4 h", report=True),
    "self-calibration-windows": run("self-calibration", "4 h", WINDOWS, NO_TDI),
    "self-calibration-prior": run("self-calibration", "2 h", "fusion.offset_prior=true", NO_TDI),
    "self-calibration-paths": run(
        "self-calibration", "4 h", "seed=43", "unmodelled.calibration={backend_carrier: {23: 10 cm}}", NO_TDI
    ),
    "no-prnr": run("paper-day", "80 min", NO_PRNR, NO_TDI),
    "no-prnr-tones": run("paper-day", "3 h", NO_PRNR, "instrument.tones.amplitude=5 kHz", WINDOWS, NO_TDI),
    "short-code": run("paper-day", "10 min", "prn.code_length=50 km", "fusion.tdir_ambiguity=false", NO_TDI),
    "days": run("paper-day", "4 day", "prn.offset_drifts={23: 3 cm/day}", NO_TDI, "streaming.series=best"),
    "paper": run("faults", "4 h", "fusion.method=paper", report=True),
    "paper-windows": run("faults", "4 h", "fusion.method=paper", WINDOWS, l1=True),
    "budget": lambda folder: lisaranging.budget("delay-budget", folder),
    "sweep": sweep("sweep-code-length", "duration=150 s", trials=4),
    "solve": lambda folder: lisaranging.solve(
        "code-length",
        folder,
        for_="prn.code_length=100 km..6400 km",
        vary={"ground.time_correlation": ["0.1 ms"]},
        precision="30%",
        workers=1,
    ),
}
for seed in range(40):
    CASES[f"random-{seed:02d}"] = run("sweep-combined", "1 h", f"seed={seed}", NO_TDI)
for seed in range(40, 52):
    CASES[f"random-windows-{seed}"] = run("sweep-combined", "3 h", f"seed={seed}", WINDOWS, NO_TDI)
for seed in range(60, 72):
    CASES[f"random-unmodelled-{seed}"] = run("sweep-unkind", "1 h", f"seed={seed}", NO_TDI)


def flattened(value, name):
    """The leaves of nested JSON data, by their paths."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(item, f"{name}/{key}")
    else:
        yield name, value


def hdf5_entries(path, name):
    def visit(inner, item):
        if not isinstance(item, h5py.Dataset):
            return
        value = item[()]
        if isinstance(value, bytes):
            text = value.decode()
            entries.extend(flattened(json.loads(text) if text.startswith("{") else text, f"{name}/{inner}"))
            return
        values = np.ravel(value)
        entries.append((f"{name}/{inner}", values[:: max(1, values.size // KEPT_VALUES)].copy()))
        total = np.isnan(values).sum() if values.dtype.kind in "fc" else values.sum()
        entries.append((f"{name}/{inner} (NaN, or the sum of integers)", int(total)))

    entries = []
    with h5py.File(path) as file:
        file.visititems(visit)
    return entries


def file_entries(path, name):
    if path.suffix == ".h5":
        return hdf5_entries(path, name)
    if path.suffix == ".json":
        return flattened(json.loads(path.read_text()), name)
    if path.suffix == ".csv" and path.parent.name != "figures":  # those are in the pictures
        with path.open(newline="") as file:
            return flattened(list(csv.DictReader(file)), name)
    if path.suffix == ".png":
        return [(name, hashlib.sha256(path.read_bytes()).hexdigest())]
    if path.suffix == ".html":
        words = re.sub(r"(?s)<(style|footer|pre).*?</\1>|<[^>]*>", " ", path.read_text()).split()
        return [(name, " ".join(words))]
    return []


def results_of(case):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "out"
        folder.mkdir()
        try:
            CASES[case](folder)
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}
        found = {}
        for path in sorted(folder.rglob("[!.]*.*")):
            found.update(file_entries(path, path.relative_to(folder).as_posix()))
    return {name: value for name, value in found.items() if not BOOKKEEPING.search(name)}


def agree(name, old, new):
    try:
        old, new = np.asarray(old, complex), np.asarray(new, complex)
    except (TypeError, ValueError):
        return old == new
    if old.shape != new.shape:
        return False
    close = functools.partial(np.allclose, old, new, equal_nan=True)
    if re.search(r"(pseudorange|tdi_delay)/\d\d$", name):
        return close(rtol=0, atol=ABSOLUTE_S)
    size = np.abs(old[np.isfinite(old)]).max(initial=0)
    return close(rtol=RELATIVE, atol=RELATIVE * size)


def differences(old, new):
    """What was stored and has changed or gone. An entry that is new is no change of a result."""
    for name, value in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif not agree(name, value, new[name]):
            before, after = str(value), str(new[name])
            first = next((k for k, pair in enumerate(zip(before, after, strict=False)) if pair[0] != pair[1]), 0)
            shown = slice(max(first - 40, 0), first + 100)
            yield f"{name}: {before[shown]!r} -> {after[shown]!r}"


def main(action, folder, *patterns):
    chosen = [case for case in CASES if any(fnmatch.fnmatch(case, each) for each in patterns or ["*"])]
    if action not in ("store", "check") or not chosen:
        sys.exit(f"{__doc__}\nThe cases are: {', '.join(CASES)}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    changed = 0
    for case in chosen:
        path, found = Path(folder) / f"{case}.pickle", results_of(case)
        if action == "store":
            path.write_bytes(pickle.dumps(found))
            print(case, found.get("error", f"{len(found)} entries"), flush=True)
            continue
        lines = list(differences(pickle.loads(path.read_bytes()), found))
        changed += bool(lines)
        if lines:
            print(f"{case}: {len(lines)} differences", found.get("error", ""), *lines[:5], sep="\n    ", flush=True)
    if action == "check":
        print(f"{len(chosen) - changed} of {len(chosen)} cases are the same.")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(*sys.argv[1:])
