"""What a comparison could not judge, in sentences for its last line."""

from collections.abc import Sequence

from scenarios.metrics import PLUGIN_PREFIX
from validation.regression.shifts import Pair


def _only_in_some_trials(pair: Pair, judged: Sequence[str]) -> list[str]:
    """The baseline's estimates that have errors, but not among the ``judged`` metrics."""
    with_errors = [group for group in pair.old.estimates if f"{group}.rms" in pair.old.keys_by_name]
    return [group for group in with_errors if pair.keys(f"{group}.rms") and f"{group}.rms" not in judged]


def _without_baseline(pair: Pair) -> list[str]:
    """The new side's plugins for which the baseline has no result."""
    plugins = [group for group in pair.new.estimates if group.startswith(PLUGIN_PREFIX)]
    return [group for group in plugins if f"{group}.rms" not in pair.old.keys_by_name]


def about_unjudged(pairs: Sequence[Pair], judged: Sequence[Sequence[str]]) -> list[str]:
    """What the verdict on some points does not cover. ``judged`` are the errors at each that its stated loss is for."""
    sentences = []
    crashed = sum(pair.old.point.errors for pair in pairs)
    if crashed:
        trials = sum(pair.old.point.trials for pair in pairs)
        sentences.append(f"Of the baseline's {trials} trials, {crashed} could not be run, and were not compared.")

    partial = [group for pair, names in zip(pairs, judged, strict=True) for group in _only_in_some_trials(pair, names)]
    if partial:
        groups = ", ".join(dict.fromkeys(partial))
        sentences.append(f"Some of the baseline's trials lack {groups}, so a loss there may have gone unseen.")

    added = dict.fromkeys(group for pair in pairs for group in _without_baseline(pair))
    if added:
        sentences.append(f"Not compared, since the baseline has no result for them: {', '.join(added)}.")
    return sentences


def about_unmatched(count: int) -> list[str]:
    """A sentence on so many new points that the baseline lacks, if there are any."""
    if not count:
        return []
    return [f"Not compared, since the baseline lacks them: {count} of the new points."]
