"""Every reason for which the guarantee may not hold. With none of them, it does."""

from enum import Enum

from ..step.library import lib


class Doubt(Enum):
    """The most basic come first. Each has its bit in step.h."""

    NO_STATES = (
        "no usable state arrives",
        "check the publisher, the topic's name and state.type",
    )
    NO_LISTENER = (
        "nobody listens to the commands",
        "start the robot's driver, and check the command's topic and type",
    )
    RIVAL_PUBLISHER = (
        "another node publishes commands or states too",
        "stop that node, or remap its topic",
    )
    BAD_TIMING = (
        "states come at another rate than sample_time, or too late",
        "mend their rate and stamps, or declare the timing that they have",
    )
    ROUNDED_COMMANDS = (
        "the command's type rounds by more than is declared",
        "raise noise.input",
    )
    LATE_COMMANDS = (
        "commands act later than declared, and the controller now allows for that, without a "
        "guarantee",
        "declare model.input_delay and model.input_lag, and run `cadp design` again",
    )
    OUTSIDE_REGION = (
        "the state is outside the region where safety is verified",
        "the controller is steering back",
    )
    BEYOND_BOUNDS = (
        "the data show more noise or load than declared",
        "raise noise.*, or the design's tolerances",
    )
    UNKNOWN_COMMANDS = (
        "the commands still on their way are not known",
        "the guarantee returns as they fade",
    )
    MISSING_HISTORY = (
        "earlier samples are missing from the state",
        "the guarantee returns with the next few",
    )
    SHIELD_OFF = (
        "nothing is guaranteed: learning.shield is false",
        "set it to true",
    )
    BEST_EFFORT = (
        "not guaranteed: this is a best effort, which allows for only {share} of the declared "
        "noise and tolerances",
        "`cadp design` without --best-effort says what would give a proof",
    )
    UNCOVERED_NOISE = (
        "the guarantee does not cover the declared noise, only {share} of it",
        "`cadp design` looks for a certificate with more margin",
    )

    def __init__(self, sentence: str, cure: str) -> None:
        self.sentence, self.cure = sentence, cure
        self.bit: int = getattr(lib, f"CADP_{self.name}")
