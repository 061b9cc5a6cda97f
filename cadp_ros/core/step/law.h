/* The law: all that the step reads and never writes. core/law/ fills these tables.
 *
 * Numbers are in scaled units unless they are said to be the user's. The comment behind a pointer
 * gives its shape, to which tables.py holds it. `width` is size + inputs, the length of [x; u].
 * Equal parts have equal `serial` numbers. */
#ifndef CADP_LAW_H
#define CADP_LAW_H
#include "build.h"
#include <stdbool.h>
#include <stdint.h>

enum { CADP_MOST_WIDTH = CADP_MOST_SIZE + CADP_MOST_INPUTS };

/* The states of a vehicle that turns. Any other robot has no pairs. */
typedef struct {
    int pairs, states, heading;
    const int *first, *second; /* [pairs] the place, and the other vectors in the world's axes */
    const double *wind;        /* [states][states] turns a wind's residual by a quarter turn */
} cadp_pose;

/* An arm whose commands are places. Any other robot has no inputs here. In the user's units. */
typedef struct {
    int inputs;
    const int *position;   /* [inputs] the state that each one sets */
    const double *holding; /* [inputs] the command for each scaled unit of that */
    const double *stride;  /* [inputs] without a plan, the most that it moves in a sample, */
    const double *lead;    /* [inputs] and that it leads its joint by */
} cadp_servos;

/* What the parameter file says of the robot. */
typedef struct {
    int64_t serial;
    int states, inputs, stacked, size, width, limits;
    int past_states, past_inputs;
    int delay, remembered; /* commands */
    int settling;          /* samples after which a command no longer matters */
    double lag_kept;       /* of the lag's output, after one sample */
    double lag_share;      /* of that output, in the input that acts */
    bool is_shielded;
    bool is_uniform;  /* no place is special, so one joint at its limit need not move the others */
    int64_t budget;   /* multiplications for the searches of one sample */
    int64_t rescue;   /* and for the one search that starts with no plan to fall back on */
    bool starts_held; /* at first, and after a fallback, the setpoint is near the state */
    bool holds_place; /* the fallback is the servos' latest reading */
    double patience;  /* samples outside the region, after which it gives up */
    cadp_pose pose;
    cadp_servos servos;

    /* In the user's units. */
    const double *state_origin, *state_unit; /* [states] */
    const double *input_origin, *input_unit; /* [inputs] */
    const double *input_min, *input_max;     /* [inputs] */
    const double *input_rate;                /* [inputs] */
    const double *fallback;                  /* [inputs] */
    const int *is_angle;                     /* [states] */

    const double *rows;                /* [limits][width] each is at most 1 */
    const double *blur;                /* [limits] what the sensor's noise adds to it */
    const int *has_input;              /* [limits] */
    const double *goal_min, *goal_max; /* [states] */
    const double *trim_min, *trim_max; /* [inputs] */
    const double *noisy;               /* [stacked] a squared residual far beyond the sensor's */

    const int *stays;    /* [states] it keeps its value when the robot stops, as no speed does */
    const int *velocity; /* [states] the state that is its limited speed, or -1 */
    const double *top_speed; /* [states] that limit */
    const double *stride;    /* [states] the way that it makes in a sample, at unit speed */
    const double *jitter;    /* [states] what may differ between two readings at rest */
} cadp_plant;

/* A certificate. Norms are those in which its ellipsoid is the unit ball. */
typedef struct {
    int64_t serial;
    int size, inputs;
    double rate;                /* the root of its contraction */
    double blur;                /* bounds |v| */
    double push;                /* bounds |B K v| + |w| */
    const double *gain;         /* [inputs][size] */
    const double *root;         /* [size][size] */
    const double *effect;       /* [size][inputs] root B */
    const double *effect_error; /* [inputs] */
} cadp_ellipsoid;

/* The `kept` ones come newest first, and end with the first certificate. The rest are retired. */
typedef struct {
    int64_t serial;
    int count, kept;
    bool cover_noise;
    const cadp_ellipsoid *all; /* [count] */
} cadp_certificates;

/* Where a model goes under u = K x + g. The feedforward g is linear between knots, at which theta
 * gives its values, and constant from the last. A path has `steps` entries: the last is its rest.
 */
typedef struct {
    int size, inputs, width, knots, steps;
    int padded;            /* the width, rounded up to a multiple of 16 */
    const int *times;      /* [knots] */
    const double *gain;    /* [inputs][size] */
    const double *advance; /* [width][padded] from [x; g] to [the next x; u], transposed */
    const double *rest;    /* [width][inputs] from a constant g to [x; u] */
    const double *ramp;    /* [steps][inputs][width] [x; u] under g_k = k */
} cadp_prediction;

enum { CADP_BLOCK = 32 }; /* samples in one mean residual */

/* A set of plants, as a test: |y+ - model [y; a]| <= constant + per_signal |M [y; a]|. */
typedef struct {
    int stacked, both, signals;
    const double *model;      /* [stacked][both] */
    const double *M;          /* [signals][both] */
    const double *per_signal; /* [stacked][signals] */
    const double *constant;   /* [stacked] */
    const double *steady;     /* [stacked] in place of `constant`, for a block's mean */
    const double *curved;     /* [stacked] what nonlinearity adds to that, at full motion */
    const int *moving;        /* [both] marks what counts as motion */
} cadp_set;

/* What only the search for a plan reads. Its unknowns are theta, some peaks, and two more. */
typedef struct {
    int size, width, limits, theta, peaks;
    const double *gentlest;     /* [theta][size] the plan of least motion from y */
    const double *continuation; /* [theta][width] the same from [y; u] */
    const double *back;         /* [theta][theta] from whitened unknowns to theta, transposed */
    const double *box;          /* [size][size] within the unit ball of the tail, sides at +-1 */
    const double *stop;         /* [width][size] where the gentlest plan rests */
    const double *stop_min, *stop_max; /* [size] the range in which to stop */
    const int *of_peaks;               /* [peaks] the signals of M whose peaks matter */
    const int *first;                  /* [limits] the first step that a plan has an effect on */
} cadp_planner;

/* The margins for one set of plants and one gain. core/safety/tube.py derives them. */
typedef struct cadp_tube {
    int64_t serial;
    int size, width, limits, signals, steps;
    cadp_pose pose;
    cadp_prediction prediction;
    const double *rows;            /* [limits][width] in the world's axes; margins hold in all */
    const double *M;               /* [signals][width] */
    const double *root;            /* [size][size] of a norm that the closed loop contracts */
    const double *row_reach;       /* [limits] each row's largest value on that norm's unit ball */
    const double *M_reach;         /* [signals] */
    const double *base;            /* [limits][steps] the last step's margins hold for ever */
    const float *per_peak;         /* [limits][signals][steps] rounded up; most of a law is this */
    const double *final_per_peak;  /* [limits][signals] its last step */
    const struct cadp_tube *brief; /* the above for plans of two knots, with few steps */
    cadp_set set;
    cadp_planner planner;
} cadp_tube;

/* The constrained optimum on the learned model. With no rows, there is none. */
typedef struct {
    int size, width, limits, knots, inputs, theta;
    cadp_pose pose;
    cadp_prediction prediction;
    const double *rows; /* [limits][width] to aim within */
    const double
        *reach; /* [limits][size] peaks under the gain alone, for each entry of the error */
    /* Each whitened unknown stands for a row of each: a shape in time, and a mix of the inputs. */
    const double *of_knots;  /* [knots][knots] */
    const double *of_inputs; /* [inputs][inputs] */
    const int *first;        /* [limits] the first step that a correction has an effect on */
    const int *is_soft;      /* [limits] */
} cadp_lookahead;

/* An arm's way to its setpoint, in place of the lookahead. With no joints, there is none. */
typedef struct {
    int size, joints;
    const double *to_asked;  /* [joints][size] from the error to the velocity that the gain wants */
    const double *to_travel; /* [joints][size] and to the samples that it takes at unit speed */
    const double *to_speed;  /* [joints][size] */
    const double *to_steps;  /* [joints][joints] from a change of speed to the samples it takes */
    const double *damping;   /* [joints][joints] */
    const double *top_speed; /* [joints] */
} cadp_pace;

/* What has been learned. It forms the wanted command, and no limit depends on it. */
typedef struct {
    int64_t serial;
    int states, inputs, stacked, size, width, both;
    bool has_model;
    bool hides_load;             /* from the shield, at all times */
    bool counts_exploration;     /* as load, or it would add up on a stuck joint until that slips */
    double load_rate, smoothing; /* for each sample */
    const double *gain;          /* [inputs][size] */
    const double *model;         /* [stacked][both] */
    const double *offset;        /* [stacked] the fit's constant term */
    const double *usual;         /* [stacked] a larger residual is a surprise */
    const double *to_origin;     /* [width][stacked] from a disturbance to the nearest rest */
    const double *to_goal;       /* [width][states] from a setpoint to what it adds to that */
    const double *to_integral;   /* [inputs][size] without a model: from the error to the load */
    cadp_lookahead lookahead;
    cadp_pace pace;
} cadp_guide;

/* How the loop should behave. */
typedef struct {
    int64_t serial;
    int states, window;         /* samples in a few settling times */
    const double *near;         /* [states] within this of its aim, a state has settled */
    const double *variance;     /* [states] from the declared noise, */
    const double *per_explored; /* [states] and for each unit of the exploration's */
} cadp_yardstick;

enum { CADP_KEPT_SCHEDULE = 16 }; /* lost samples in a row, through which a trajectory goes on */

/* The coming samples of a trajectory. */
typedef struct {
    int64_t serial;
    int states, width, rows;
    int64_t trajectory;   /* its number */
    int64_t start;        /* the clock at the first row */
    const double *points; /* [rows][states] where to rest if it ended there */
    const double *aims;   /* [rows][width] the nominal [x; u], without the load's share */
    const double *end;    /* [states] where to rest once the rows have run out */
} cadp_motion;

typedef struct {
    const cadp_plant *plant;
    const cadp_certificates *certificates;
    const cadp_tube *designed, *learned; /* either may be NULL */
    const cadp_guide *guide;
    const cadp_yardstick *yardstick; /* or NULL */
    const cadp_motion *motion;       /* or NULL */
    double exploration;              /* the share of its amplitude */
    unsigned doubts;                 /* those that the learner has */
    bool misfit;                     /* the fit contradicts the declared bounds */
} cadp_law;

#endif
