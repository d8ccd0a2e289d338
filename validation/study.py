"""The stored results of the paper's experiments, read back together."""

import csv
import json
from collections import Counter
from dataclasses import asdict, astuple, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from fusion import LINKS, InputError
from fusion.support import Floats, PathLike, Provenance, check_header, header, write_text
from validation.display import Brief, Table
from validation.results import RunResults, read_curves
from validation.scoring import Curves
from validation.summary import SweepResults

if TYPE_CHECKING:
    from validation.claims.kalman_floors import Floor

#: The experiments that are single runs, by folder.
RUNS = ("day", "year", "stage-one-off", "stage-one-on", "offset-cost")
PRINTED_V = "printed-v.h5"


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
    count, ours = 4 if brief else 6, {"reproduced": "holds", "differs": "fails"}
    theirs = [astuple(claim)[:count] for claim in judged if not claim.ours]
    own = [(c.claim, c.paper, c.measured, ours.get(c.verdict, c.verdict), c.rule, c.remark) for c in judged if c.ours]
    return [
        Table("The paper's claims", ("Claim", "Paper", "Measured", "Verdict", "Rule", "Remark")[:count], theirs),
        Table(
            "Our own results",
            ("Result", "Expected", "Measured", "Verdict", "Rule", "Remark")[:count],
            [row[:count] for row in own],
        ),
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


@dataclass(frozen=True)
class Study:
    """``errors`` holds, by method, each short dataset's range error [m]: shape (6, datasets).

    ``floors`` are the Kalman filter's on the day, by pass and V; they exist only while the claims are judged.
    ``tones`` is our own sweep of self-calibration, and ``no_prn`` that of ranging without a PRNR.
    ``printed_v`` holds the day's curves with the filter's printed V. Older folders lack these.
    """

    runs: dict[str, RunResults]
    ambiguity: SweepResults
    errors: dict[str, Floats]
    floors: dict[tuple[str, str], "Floor"] = field(default_factory=dict)
    tones: SweepResults | None = None
    no_prn: SweepResults | None = None
    printed_v: Curves = field(default_factory=dict)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """Read the folder that ``lisaranging paper`` wrote."""
        folder = Path(folder)
        runs, ambiguity = (
            {name: RunResults.read(folder / name) for name in RUNS},
            SweepResults.read(folder / "ambiguity"),
        )
        with (folder / "ambiguity/results.csv").open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        errors = {
            method: np.array(
                [[float(row.get(f"{method}.error.{link} [m]") or "nan") for row in rows] for link in LINKS]
            )
            for method in ("gor", "tdir_paper", "tdir")
        }
        tones, no_prn = (
            SweepResults.read(folder / name) if (folder / name / "sweep.json").exists() else None
            for name in ("tones", "no-prn")
        )
        return cls(runs, ambiguity, errors, tones=tones, no_prn=no_prn, printed_v=read_curves(folder / PRINTED_V))
