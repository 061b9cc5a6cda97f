/* The ring in which samples go to the learner, who may be another process. No part of the step. */
#ifndef CADP_HOST_H
#define CADP_HOST_H
#include "step.h"

/* `capacity` rows of `width` doubles follow it. core/step/samples.py names their entries. */
typedef struct {
    int64_t capacity, width, written;
    int64_t apart[5]; /* each writer has a cache line of its own */
    int64_t read;
} cadp_ring;

/* Take a step, and record its sample. A full ring drops it, so nothing here ever waits. */
unsigned cadp_step_and_record(const cadp_law *law, cadp_memory *memory, cadp_work *work,
                              cadp_ring *ring, const double *x, const double *proposal,
                              double *command);
/* Move the oldest sample into `row`. Return false if there is none. */
bool cadp_take_sample(cadp_ring *ring, double *row);

#endif
