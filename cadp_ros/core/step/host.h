/* The step's surroundings where it has a learner, who may be another process: laws come in as
 * bytes, and samples go out in a ring. No part of the step. C99 has no atomics, so it uses GCC's.
 */
#ifndef CADP_HOST_H
#define CADP_HOST_H
#include "step.h"

/* `capacity` rows of `width` doubles follow it. core/step/samples.py names their entries. */
typedef struct {
    int64_t capacity, width, written;
    int64_t apart[5]; /* each writer has a cache line of its own */
    int64_t read;
} cadp_ring;

/* Three slots follow it, each for a packed law. The step reads one where it lies, and its last plan
 * may point into a second. The learner writes the third, once the law before has been taken. */
enum { CADP_SLOTS = 3, CADP_SLOT = 134217728 };
typedef struct {
    int64_t posted, taken, length;
    int slot, of_law, of_plan;
    int64_t apart[3];
} cadp_shelf;

typedef struct {
    const cadp_law *law;
    double x[CADP_MOST_SIZE], proposal[CADP_MOST_INPUTS], command[CADP_MOST_INPUTS];
    cadp_memory memory;
    cadp_work work;
} cadp_host;

/* Set the pointers of a table that core/step/tables.py has packed, and return its struct. */
void *cadp_unpack(char *packed, int64_t length);
/* Go by a packed law from now on. On false, give the workspace more room and call again. */
bool cadp_adopt(cadp_host *host, char *packed, int64_t length);
/* Offer a law that fits a slot. Return false if it is too soon. */
bool cadp_post(cadp_shelf *shelf, const char *packed, int64_t length);
/* Adopt the law on offer, if any, and return as `cadp_adopt` does. */
bool cadp_collect(cadp_host *host, cadp_shelf *shelf);
/* Receive the reading unless the caller has, take a step, and record its sample. A full ring drops
 * that, so nothing here ever waits. If a number is not finite, return false and change nothing. */
bool cadp_step_and_record(cadp_host *host, cadp_ring *ring, bool has_proposal, bool is_received);
/* Move the oldest sample into `row`. Return false if there is none. */
bool cadp_take_sample(cadp_ring *ring, double *row);

#endif
