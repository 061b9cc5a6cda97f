/* The self-test as a program. On a target without printf, call it from your own code instead. */
#include "replay.h"
#include <stdio.h>

static cadp_controller controller;

int main(void) {
    const int sample = cadp_self_test(&controller);
    if (sample)
        printf("self-test failed at sample %d\n", sample);
    else
        printf("self-test passed\n");
    return sample != 0;
}
