"""From a launch argument such as `state_topic` to remappings of the parameter file's topics."""

from contextlib import suppress
from pathlib import Path

from ..config.settings import Settings
from ..errors import InputError
from ..signals.wiring import proposal_topics


def remappings(file: str | Path, signal: str, argument: str) -> list[tuple[str, str]]:
    """The argument's topics, with commas between them, replace those of the file in order."""
    given = [topic.strip() for topic in argument.split(",")]
    if len(given) > 1:
        own = _own_topics(file, signal)
        if len(own) != len(given):
            raise InputError(f"{signal}_topic has {len(given)} topics; give one for each of {own}")
        return list(zip(own, given, strict=True))
    if given != [signal]:  # which is the argument's default
        with suppress(InputError):  # only the node knows its section among several robots'
            if len(own := _own_topics(file, signal)) == 1:
                return [(own[0], given[0])]
    return [(signal, given[0])]


def _own_topics(file: str | Path, signal: str) -> list[str]:
    settings = Settings.from_file(file)
    return (
        proposal_topics(settings) if signal == "proposal" else settings.values[f"{signal}.topics"]
    )
