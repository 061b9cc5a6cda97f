"""The two headers that differ between exports: the public one, and the step's build.h."""

import re
from textwrap import fill

from ...config.settings import Settings
from ...core.law.doubts import Doubt
from ...core.step.library import FOLDER
from .needs import Needs
from .syntax import harmless, identifiers, number

MARK = "`cadp export` wrote this"
# The other doubts come from a node, or from learning.
DOUBTS = {
    Doubt.NO_STATES: "a reading is not finite, or a servo's has jumped; no plan covers this",
    Doubt.BEST_EFFORT: "the design has no proof, so this doubt never clears",
    Doubt.UNCOVERED_NOISE: "the certificate does not cover all of the declared noise",
} | {
    doubt: doubt.sentence
    for doubt in (
        Doubt.OUTSIDE_REGION,
        Doubt.BEYOND_BOUNDS,
        Doubt.UNKNOWN_COMMANDS,
        Doubt.MISSING_HISTORY,
        Doubt.SHIELD_OFF,
    )
}

PUBLIC = """/* A controller that keeps its robot's limits. {mark}; see README.md. */
#ifndef CADP_H
#define CADP_H

#define CADP_STATES {states}
#define CADP_INPUTS {inputs}
#define CADP_SAMPLE_TIME {sample_time} /* seconds */

/* Where each number stands in a state, and in a command. */
{indices}

/* The bits that cadp_step may return. */
{doubts}

/* All of its memory. The members are private. */
typedef struct {{
    double arena[{room}];
    union {{
        unsigned char bytes[{state}];
        double aligned;
    }} state;
}} cadp_controller;

#ifdef __cplusplus
extern "C" {{
#endif

/* Start, or start again after a pause. README.md says where the robot goes until it is told. */
void cadp_init(cadp_controller *controller);

/* Steer to the equilibrium nearest to a state, or as far toward it as is safe. Return 0, or 1 if a
 * number is not finite, and then the setpoint stays. */
int cadp_set_reference(cadp_controller *controller, const double *reference);

/* Write the safe command for the measured state x. Call it once in each sample time, and send each
 * command as it is. With a proposal, it is the safe command nearest to that; one that is NULL or
 * not finite counts as none. Return the doubts: 0 means that the limits are guaranteed. */
unsigned cadp_step(cadp_controller *controller, const double *x, const double *proposal,
                   double *command);

#ifdef __cplusplus
}}
#endif
#endif
"""

BUILD = """/* The step's sizes for this robot, and its names for the linker. {mark}. */
#ifndef CADP_BUILD_H
#define CADP_BUILD_H

{enum}
{names}

#endif
"""


def public_header(settings: Settings, needs: Needs) -> str:
    indices = [
        f"#define CADP_{letter}_{tail} {k}"
        for letter, names in (("X", settings.states), ("U", settings.inputs))
        for k, tail in enumerate(identifiers(names))
    ]
    doubts = [
        f"{_comment(sentence)}\n#define CADP_{doubt.name} {doubt.bit}U"
        for doubt, sentence in DOUBTS.items()
    ]
    return PUBLIC.format(
        mark=MARK,
        states=len(settings.states),
        inputs=len(settings.inputs),
        sample_time=number(float(settings.sample_time)),
        indices="\n".join(indices),
        doubts="\n".join(doubts),
        room=needs.room,
        state=needs.state,
    )


def _comment(sentence: str) -> str:
    return fill(f"/* {sentence} */", 100, subsequent_indent=" * ")


def build_header(prefix: str, needs: Needs) -> str:
    """Each function of the step gets a name of this export's own, so that two can be linked."""
    headers = "".join((FOLDER / name).read_text() for name in ("step.h", "parts.h", "vectors.h"))
    functions = re.findall(r"^(?!static|typedef)\w[\w ]*[ *](\w+)\(", headers, re.MULTILINE)
    names = [
        f"#define {name} {prefix}_own_{name.removeprefix('cadp_')}"
        for name in ("cadp_tables", *functions)
    ]
    return BUILD.format(mark=MARK, enum=needs.enum, names="\n".join(names))


def public_names(settings: Settings) -> list[str]:
    """Return the tails of the names that take the prefix."""
    lower = ["controller", "init", "set_reference", "step", "self_test"]
    upper = ["H", "REPLAY_H", "STATES", "INPUTS", "SAMPLE_TIME", *(doubt.name for doubt in DOUBTS)]
    upper += [f"X_{tail}" for tail in identifiers(map(harmless, settings.states))]
    return lower + upper + [f"U_{tail}" for tail in identifiers(map(harmless, settings.inputs))]
