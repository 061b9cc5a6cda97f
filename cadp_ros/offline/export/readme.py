"""The page that goes with an export."""

from math import ceil

from ...config.guarantee import at_start
from ...config.settings import Settings
from ...core.control.regulator import Regulator
from ...core.step.library import lib
from .headers import DOUBTS
from .needs import Needs
from .syntax import harmless

PAGE = """# A controller in C

{verdict}

Compile `*.c` as C99, link with libm, and include `cadp.h`. Do not use `-ffast-math`. With GCC, use
`-std=c99` or `-ffp-contract=off`. It does not learn. To change it, export again.

```c
#include "cadp.h"
static cadp_controller controller;

cadp_init(&controller);
cadp_set_reference(&controller, reference);    /* at any time between two steps */
for (;;) {{                                     /* every {sample_time:g} s */
    read_sensors(x);
    doubts = cadp_step(&controller, x, NULL, u);  /* or a proposal in place of NULL */
    drive(u);
}}
```

`examples/loop.c` is this loop in full.

## The numbers

All are doubles, in the units of the parameter file. The sample time is **{sample_time:g} s**.

| Entry | Name | Operating point | Lowest | Highest |
|---|---|---|---|---|
{rows}
{remarks}
## What the guarantee rests on

{basis}

## Doubts

`cadp_step` returns 0 while the limits are guaranteed, and otherwise a sum of these.

| Bit | Meaning |
|---|---|
{doubts}

## What it needs

| Flash | RAM, in `cadp_controller` | Stack |
|---|---|---|
| {flash} kB | {ram} kB | {stack} kB |

These are upper bounds for a Cortex-M7 under `arm-none-eabi-gcc -O2`. There is no heap.

A sample's searches stop after about {budget:,} multiplications, or {rescue:,} where there
is no plan to fall back on. Time the step on your target. If it can overrun the sample time, lower
`safety.search_budget` in the parameter file, and export again.

## The self-test

It replays recorded states, and compares each command with the one that Python gave. Run it once for
each compiler and set of flags, on the target. `self_test/replay.h` declares it for your firmware.

```bash
cc -std=c99 -O2 *.c self_test/*.c -lm -o test && ./test
```
"""


def readme(settings: Settings, regulator: Regulator, needs: Needs, verdict: list[str]) -> str:
    frame, plant = settings.frame, regulator.law.plant
    entries = (
        ("x", settings.states, frame.state, frame.state_min, frame.state_max),
        ("u", settings.inputs, frame.input, frame.input_min, frame.input_max),
    )
    basis = [
        line for line in at_start(settings, regulator)[1:] if "grows with the data" not in line
    ]
    rows = [
        f"| `{letter}[{k}]` | `{harmless(name)}` | {point:g} | {low:g} | {high:g} |"
        for letter, *columns in entries
        for k, (name, point, low, high) in enumerate(zip(*columns, strict=True))
    ]
    return PAGE.format(
        verdict="\n".join(verdict),
        sample_time=settings.sample_time,
        rows="\n".join(rows),
        remarks="".join(f"\n{remark}\n" for remark in _remarks(settings)),
        basis="\n".join(f"    {_one_line(line)}" for line in basis),
        doubts="\n".join(f"| `CADP_{doubt.name}` | {text} |" for doubt, text in DOUBTS.items()),
        flash=kilobytes(needs.flash),
        ram=kilobytes(needs.ram),
        stack=kilobytes(needs.stack),
        budget=plant.budget,
        rescue=plant.rescue,
    )


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def kilobytes(count: int) -> int:
    return ceil(count / 1000)


def _remarks(settings: Settings) -> list[str]:
    frame, values = settings.frame, settings.values
    fallback = f"the fallback command is {frame.fallback.tolist()}."
    if frame.held:
        fallback = (
            "the fallback command holds the latest measured positions. Before the first reading "
            "`u` is left as it is, so start with the arm's present command in it."
        )
    remarks = [f"After a reading that is not finite, {fallback} Pass NaN for a lost sample."]
    remarks.append(
        "Until a setpoint comes, the robot rests near its first state. It also drops its setpoint "
        f"and rests after over {lib.CADP_KEPT_SCHEDULE} lost samples in a row, and when its "
        "readings jump."
        if frame.starts_held
        else "Until a setpoint comes, the robot goes to the operating point."
    )
    if not settings.problem.plants:
        remarks.append(
            "Samples are tested against the certificate alone, so several times the declared noise "
            "can go unnoticed."
        )
    if frame.give_up_after < float("inf"):
        remarks.append(
            f"After {frame.give_up_after:g} s outside the safe region, only the fallback goes out "
            "until `cadp_init` is called again."
        )
    if any(field.startswith("d/dt") for field in values["state.fields"]):
        remarks.append(
            "The node forms the `d/dt` states from other readings. Here you must form them, in the "
            "same way and with the same `state.derivative_filter`."
        )
    return remarks
