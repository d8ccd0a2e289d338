"""The stored results of the paper's experiments, read back together."""

import csv
import json
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from fusion import LINKS, InputError
from fusion.support import Floats, PathLike, Provenance, check_header, header, write_text
from validation.metrics.metric import Curves
from validation.results.display import Brief, Table
from validation.results.run import RunResults, read_curves
from validation.results.sweep import SweepResults

if TYPE_CHECKING:
    from validation.claims.kalman_floors import Floor

#: The experiments that are single runs, by folder.
RUNS = ("day", "year", "stage-one-off", "stage-one-on", "offset-cost")
#: An experiment that is run with both methods has the paper's in a folder with this ending.
BY_THE_PAPER = "-paper"
#: The file with the Kalman filter's spectra over the second half of the day.
PRINTED_V = "printed-v.h5"
#: The words for the verdicts on our own results, where they are not those for the paper's claims.
_OWN_VERDICTS = {"reproduced": "holds", "differs": "fails"}


@dataclass(frozen=True)
class Claim:
    """One of the paper's statements, what we measure, and the rule that decides between the two.

    ``basis`` is ``computed`` for a figure that follows from constants, and that no simulation has tested. The
    verdict is ``consistent`` where only chance reconciles the two. ``ours`` marks a result of our own.
    """

    claim: str
    paper: str
    measured: str
    verdict: Literal["reproduced", "consistent", "differs", "not run"]
    rule: str
    remark: str = ""
    basis: Literal["simulated", "computed"] = "simulated"
    ours: bool = False


class Claims(Brief, list[Claim]):
    """A list of claims that prints as a table."""

    def _brief(self) -> tuple[str, list[Table]]:
        return claims_headline(self), claims_tables(self, brief=True)


def claims_headline(judged: list[Claim]) -> str:
    """How the paper's claims came out, in one sentence."""
    count: Counter[str] = Counter(claim.verdict for claim in judged if claim.basis == "simulated" and not claim.ours)
    computed = Counter(claim.verdict for claim in judged if claim.basis == "computed")
    more = ", ".join(f"{number} {verdict}" for verdict, number in computed.items())
    simulated = (
        f"Of {count.total()} simulated claims, {count['reproduced']} are reproduced, {count['consistent']} are "
        f"consistent, {count['differs']} differ and {count['not run']} were not run."
    )
    return f"{simulated} Only computed: {more}." if more else simulated


def claims_tables(judged: list[Claim], *, brief: bool = False) -> list[Table]:
    """The paper's claims, and apart from them our own results; ``brief`` leaves out the rules and remarks."""
    shared_columns = ("Measured", "Verdict") if brief else ("Measured", "Verdict", "Rule", "Remark")

    def row(claim: Claim) -> tuple[str, ...]:
        verdict = _OWN_VERDICTS.get(claim.verdict, claim.verdict) if claim.ours else claim.verdict
        cells = (claim.claim, claim.paper, claim.measured, verdict)
        return cells if brief else (*cells, claim.rule, claim.remark)

    papers = [row(claim) for claim in judged if not claim.ours]
    ours = [row(claim) for claim in judged if claim.ours]
    return [
        Table("The paper's claims", ("Claim", "Paper", *shared_columns), papers),
        Table("Our own results", ("Result", "Expected", *shared_columns), ours),
    ]


def write_claims(path: PathLike, claims: list[Claim], provenance: Provenance) -> None:
    """Write ``claims.json``. It is a list, so each entry carries the format's header."""
    records = [asdict(claim) | header("claims", provenance) for claim in claims]
    write_text(path, json.dumps(records, indent=1, ensure_ascii=False) + "\n")


def read_claims(path: PathLike) -> tuple[list[Claim], Provenance]:
    """Read ``claims.json``: the claims, and how they were made."""
    try:
        records = json.loads(Path(path).read_text(encoding="utf-8"))
        check_header(records[0], "claims", path)
        for record in records:  # older formats tell these in words
            record.setdefault("basis", "computed" if "not simulated" in record["measured"] else "simulated")
            record.setdefault("ours", record["paper"].startswith("no claim"))
        claims = Claims(Claim(**{key: record[key] for key in Claim.__annotations__}) for record in records)
        return claims, records[0]["provenance"]
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def _ambiguity_errors(folder: Path, methods: tuple[str, ...]) -> dict[str, Floats]:
    """By method, the error of its range in each trial of a sweep [m]: shape (6, trials)."""
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))

    def over_trials(column: str) -> list[float]:
        return [float(row.get(column) or "nan") for row in rows]

    return {method: np.array([over_trials(f"{method}.error.{link} [m]") for link in LINKS]) for method in methods}


@dataclass(frozen=True)
class Study:
    """The results of the paper's experiments.

    Attributes
    ----------
    runs
        By folder. ``day-paper``, ``year-paper`` and ``offset-cost`` are fused by the paper's method, and the others by
        the default one. Folders before format 4 have only the default's, which then stand for both.
    ambiguity
        The short datasets, fused by the paper's method.
    errors
        By ``gor``, ``tdir_paper`` and our own ``tdir``, each short dataset's range error [m]: shape (6, datasets).
    floors
        The Kalman filter's on the day, by pass. They exist only while the claims are judged.
    tones, no_prn
        Our own sweeps of self-calibration, and of ranging without a PRNR. Older folders lack them.
    printed_v
        The filter's spectra over the second half of the day. Older folders lack them.
    """

    runs: dict[str, RunResults]
    ambiguity: SweepResults
    errors: dict[str, Floats]
    floors: dict[str, "Floor"] = field(default_factory=dict)
    tones: SweepResults | None = None
    no_prn: SweepResults | None = None
    printed_v: Curves = field(default_factory=dict)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """Read the folder that ``lisaranging paper`` wrote."""
        folder = Path(folder)

        def folder_by_the_paper(name: str) -> Path:
            own = folder / f"{name}{BY_THE_PAPER}"
            return own if own.exists() else folder / name

        def sweep(name: str) -> SweepResults | None:
            return SweepResults.read(folder / name) if (folder / name / "sweep.json").exists() else None

        runs = {name: RunResults.read(folder / name) for name in RUNS}
        runs |= {name + BY_THE_PAPER: RunResults.read(folder_by_the_paper(name)) for name in ("day", "year")}
        ambiguity = SweepResults.read(folder_by_the_paper("ambiguity"))
        errors = _ambiguity_errors(folder_by_the_paper("ambiguity"), ("gor", "tdir_paper"))
        errors |= _ambiguity_errors(folder / "ambiguity", ("tdir",))
        printed_v = read_curves(folder / PRINTED_V)
        return cls(runs, ambiguity, errors, tones=sweep("tones"), no_prn=sweep("no-prn"), printed_v=printed_v)
