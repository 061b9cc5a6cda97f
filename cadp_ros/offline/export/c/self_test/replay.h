/* Replays recorded states, and compares each command with the one that Python's step gave. */
#ifndef CADP_REPLAY_H
#define CADP_REPLAY_H
#include "../cadp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Return 0, or the number of the first sample that differs, from 1. It leaves the controller as
 * after cadp_init. */
int cadp_self_test(cadp_controller *controller);

#ifdef __cplusplus
}
#endif
#endif
