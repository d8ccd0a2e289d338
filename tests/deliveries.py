"""Telemetry cut into the files in which it would arrive."""

from dataclasses import replace

import numpy as np

from tests.support import FS


def segment(telemetry, start, stop, *, hindsight=True):
    """The data between two times [s]. Without ``hindsight``, they bring only the ground data known at their end."""
    part = telemetry.crop(round(start * FS), round(stop * FS))
    return part if hindsight else part.until(part.time[-1])


def write_segment(telemetry, folder, start, stop, **options):
    path = folder / f"segment-{start:07.0f}-{stop:07.0f}.h5"
    segment(telemetry, start, stop, **options).write(path)
    return path


def write_segments(telemetry, folder, length=300, overlap_every=0, **options):
    """Files of ``length`` [s] in the order of time. Every so many reach a third into the next."""
    paths = []
    for number, start in enumerate(np.arange(0, telemetry.size / FS, length)):
        overlap = length / 3 if overlap_every and number % overlap_every == 0 else 0
        paths.append(write_segment(telemetry, folder, start, start + length + overlap, **options))
    return paths


def with_own_epoch(telemetry):
    """The same data, with all their times counted from their first sample."""
    shift = telemetry.first_sample / telemetry.fs
    ground = telemetry.ground
    anchors = telemetry.anchors
    beatnote = telemetry.modulation_frequency - telemetry.modulation_frequency[::-1]
    phase = (anchors.phase - (beatnote * shift % 1)[:, None]) % 1
    return replace(
        telemetry,
        epoch=telemetry.epoch + shift,
        first_sample=0,
        anchors=replace(anchors, time=anchors.time - shift, phase=phase),
        monitors=telemetry.monitors and replace(telemetry.monitors, time=telemetry.monitors.time - shift),
        ground=replace(
            ground,
            orbit_time=ground.orbit_time - shift,
            correlation_time=ground.correlation_time - shift,
            tcb_epoch=ground.tcb_epoch + shift,
        ),
    )


def sigmas_apart(ranges, reference):
    """The largest difference of two results in the reference's sigmas, and the share of samples that only one has."""
    assert ranges.first_sample == reference.first_sample
    differences = np.abs(ranges.pseudorange - reference.pseudorange) / reference.sigma
    return np.nanmax(differences), np.mean(np.isnan(ranges.pseudorange) != np.isnan(reference.pseudorange))
