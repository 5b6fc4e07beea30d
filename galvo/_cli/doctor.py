"""`galvo doctor`."""

from typing import Annotated

import typer

from galvo._cli.output import say
from galvo._cli.rig_options import CalibrationOption, ProfileOption

app = typer.Typer()


@app.command()
def doctor(
    profile: ProfileOption,
    calibration: CalibrationOption = None,
    beam_blocked: Annotated[
        bool,
        typer.Option(
            "--beam-blocked",
            help="You have blocked the beam, so the wiring may be tested on a rig with no gate.",
        ),
    ] = False,
) -> None:
    """Check a rig's libraries, device, ranges and wiring, with the laser off."""
    from galvo._doctor import examine

    verdicts = []
    for finding in examine(profile, calibration, beam_blocked=beam_blocked):
        say(f"{finding.verdict:<7} {finding.subject:<11} {finding.text}")
        verdicts.append(finding.verdict)
    say(f"\nFailed: {verdicts.count('FAILED')}. Warnings: {verdicts.count('warning')}.")
    if "FAILED" in verdicts:
        raise typer.Exit(1)
