"""The report of ``receiver``."""

from pathlib import Path

from reports.figures.receiver import available_panels, receiver_figure
from reports.pages import answers
from reports.pages.layout import Page, Section, first_of, picture, scenario_text, warnings_section
from validation import ReceiverResults
from validation.results.expectations import show
from validation.results.receiver import receiver_headline, receiver_tables, receiver_warnings

_NOT_MODELLED = (
    "The receiver has shot noise and the two codes, and no other noise. The model leaves out electronic noise, the "
    "laser noise that the DPLL must follow, quantisation, and any clock sidebands in the DPLL's band."
)
_CAPTION = (
    "The lines are the model's. The simulated range is the replica's delay less what the discriminator reads, which "
    "has the DLL's noise without its bandwidth."
)


def write_receiver_report(folder: Path, results: ReceiverResults) -> None:
    """Draw a receiver's figures, and write its report."""
    warnings = receiver_warnings(results)
    others = [name for name in available_panels(results) if name != "noise"]
    found = {
        "Code": f"{show(results.predicted['code_length'], 'm')} long, with {results.predicted['data_rate']:g} bit/s.",
        "Bit errors": f"A share of {results.predicted['bit_error_rate']:.2g}, by the model.",
        "Warnings": first_of(warnings, "warning"),
    }
    caption = "The curves end where the receiver loses lock."
    Page(
        title=results.name,
        about="Predicted and simulated" if results.simulated or results.lost_lock else "Predicted, not simulated",
        headline=receiver_headline(results),
        passed=False if results.lost_lock else None,
        answers={question: answer for question, answer in found.items() if answer},
        lead=picture(folder, "summary", "Noise against power", caption, receiver_figure(results, "noise")),
        sections=[
            warnings_section(warnings),
            Section("The receiver", [*receiver_tables(results), _NOT_MODELLED], open=True),
            Section(
                "Discriminator, spectra and tracking",
                [picture(folder, "receiver", "Inside the receiver", _CAPTION, receiver_figure(results, others))],
                open=True,
            ),
        ],
        description=answers.own_description(results.description),
        scenario=scenario_text(folder),
    ).write(folder / "report.html", results.provenance)
