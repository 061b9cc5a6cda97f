/* What differs from one build of the step to another. An export has its own, for its one robot. */
#ifndef CADP_BUILD_H
#define CADP_BUILD_H

enum {
    CADP_MOST_SIZE = 96,
    CADP_MOST_INPUTS = 32,
    CADP_MOST_SIGNALS = 256,
    CADP_MOST_KNOTS = 20,
    CADP_MOST_THETA = CADP_MOST_KNOTS * CADP_MOST_INPUTS,
    CADP_MOST_UNKNOWNS = CADP_MOST_THETA + CADP_MOST_SIGNALS + 4,
    CADP_MOST_ROWS = CADP_MOST_UNKNOWNS + 32
};

/* With GCC on x86-64, such a function gets a second copy for processors that have AVX2. */
#include <stdint.h> /* for __GLIBC__ */
#if defined(__clang__) || defined(__SANITIZE_ADDRESS__)
#define WIDE
#elif defined(__x86_64__) && defined(__GLIBC__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

#endif
