/* The step: one bounded function from a state to its command.
 *
 * It reads a law, keeps a small memory, and searches in a workspace. It has no allocation, clock,
 * lock or I/O. A new law may be passed at any step; the tube of `memory.plan` must outlive it. */
#ifndef CADP_STEP_H
#define CADP_STEP_H
#include "law.h"

/* core/law/doubts.py has the sentence and the cure of each. */
enum cadp_doubt {
    CADP_NO_STATES = 1,
    CADP_NO_LISTENER = 2,
    CADP_RIVAL_PUBLISHER = 4,
    CADP_BAD_TIMING = 8,
    CADP_ROUNDED_COMMANDS = 16,
    CADP_LATE_COMMANDS = 32,
    CADP_OUTSIDE_REGION = 64,
    CADP_BEYOND_BOUNDS = 128,
    CADP_UNKNOWN_COMMANDS = 256,
    CADP_MISSING_HISTORY = 512,
    CADP_SHIELD_OFF = 1024,
    CADP_BEST_EFFORT = 2048,
    CADP_UNCOVERED_NOISE = 4096
};

/* What vouches for a command. */
typedef enum {
    CADP_FIRST_CERTIFICATE,
    CADP_LEARNED_CERTIFICATE,
    CADP_RETIRED_CERTIFICATE, /* no longer kept, but it still holds the state */
    CADP_NEW_PLAN,            /* it starts with the wanted command */
    CADP_NEAREST_PLAN,        /* it starts as near to that as the search could find */
    CADP_ANY_PLAN,            /* found without regard to the wanted command */
    CADP_LAST_PLAN,           /* no new one was verified */
    CADP_OUTSIDE              /* nothing does */
} cadp_decision;

/* The world's axes, turned by a heading. That is never wrapped. axes.c says more. */
typedef struct {
    double heading, cosine, sine;
} cadp_axes;

/* A state, or [x; u], and the axes that it is in. All other states are in the world's. */
typedef struct {
    cadp_axes axes;
    double x[CADP_MOST_WIDTH];
} cadp_view;

/* Earlier readings and commands. */
typedef struct {
    double stacked[CADP_MOST_SIZE];   /* at the latest reading */
    double ahead[CADP_MOST_SIZE];     /* at the next one, were it to repeat the latest */
    double queue[CADP_MOST_SIZE];     /* commands that have begun to act, newest first */
    double lagged[CADP_MOST_INPUTS];  /* the lag's output */
    double command[CADP_MOST_INPUTS]; /* the latest */
    double sent[CADP_MOST_INPUTS];    /* the same, in the user's units */
    double missed;                    /* readings since the latest */
    bool is_pending;                  /* that command has yet to act, and nothing has intervened */
    bool has_gaps;                    /* more is made up of the history than the start at rest */
    int actuator_wait, history_wait;  /* readings until each is certain again */
} cadp_past;

/* The way from one reading to the next, in the axes of the first. */
typedef struct {
    bool follows;        /* no gap lies between */
    bool is_real;        /* and no fault, and nothing is made up */
    bool is_unexplained; /* by the design's set, or else the first certificate */
    cadp_view before;    /* [stacked; the input that acted] */
    double after[CADP_MOST_SIZE];
    double command[CADP_MOST_INPUTS]; /* that was sent there */
    double excess[CADP_MOST_SIZE];    /* of its residual over the design's bound, or its block's */
    int excess_samples;               /* how many that stands for */
} cadp_sample;

/* Counts of samples that failed a test, which fade with those that pass. */
typedef struct {
    double designed, means, learned, certified, surprises;
    int64_t watched, refuted; /* serial numbers of learned tubes */
    int block;                /* samples in the three sums */
    double residuals[CADP_MOST_SIZE], signals[CADP_MOST_SIGNALS], squares[CADP_MOST_WIDTH];
} cadp_watch;

typedef struct {
    double weight; /* of its samples, which rises to 1 */
    double before[CADP_MOST_WIDTH], after[CADP_MOST_SIZE];
} cadp_mean;

/* In the robot's own axes. */
typedef struct {
    cadp_mean mean, smooth;            /* the first still holds the latest reading's noise */
    double explored[CADP_MOST_INPUTS]; /* in the latest command */
    double trim[CADP_MOST_INPUTS];     /* the input that the shield works around */
    double integral[CADP_MOST_INPUTS]; /* cancels the load where there is no model */
    double need;                       /* time constants for which a trim has been called for */
    bool is_trimmed, is_filtered;
    double last[CADP_MOST_SIZE], square[CADP_MOST_SIZE], product[CADP_MOST_SIZE]; /* residuals */
} cadp_load;

typedef struct {
    double reference[CADP_MOST_SIZE];
    double aim[CADP_MOST_WIDTH];    /* the [x; u] to steer to */
    double origin[CADP_MOST_WIDTH]; /* the rest nearest to the operating point, in its own axes */
    bool is_limited, is_following;
    bool must_stop, is_parked; /* near the next reading; and the setpoint is such a place */
    int64_t asked_at; /* the step after which the latest setpoint came, if nothing has since */
    int64_t jumps;    /* of the readings, at which the goal was dropped */
    int64_t ended;    /* trajectories up to this number are over */
    double searched[CADP_MOST_SIZE]; /* the setpoint for which the reach was sought */
    double reach, low, high;         /* the last search's result, and this one's bracket */
    int64_t search_due;
    double pace[CADP_MOST_INPUTS]; /* of an arm */
    int64_t paced_at;
} cadp_goal;

typedef struct {
    const cadp_tube *tube; /* in which it was verified; NULL if there is no plan */
    int step;              /* of it, that the next command is */
    bool insists;          /* no new one is sought while it can go on */
    double retreat;        /* the pace that last_plan.c tries next */
    double theta[CADP_MOST_THETA];
    cadp_view nominal; /* the model's state at that step, in the axes of the plan's start, */
    double peaks[CADP_MOST_SIGNALS]; /* and the largest signals of M on its way there */
} cadp_plan;

typedef struct {
    int64_t serial;  /* of the certificate in force */
    bool is_inside;  /* the latest command kept the state in its ellipsoid, */
    double promised; /* and within this radius */
} cadp_hold;

/* Sums over a few settling times. */
typedef struct {
    int samples, acted, decisions[CADP_OUTSIDE + 1];
    double errors[CADP_MOST_SIZE], squares[CADP_MOST_SIZE], explored[CADP_MOST_INPUTS];
} cadp_window;

typedef struct {
    double setpoint[CADP_MOST_SIZE];
    cadp_window window;
    double best;  /* the least distance from it, over the usual one; 0 if none was too large */
    int64_t idle; /* windows without progress */
    bool is_unsettled;

    int state;              /* then the worst, */
    double distance;        /* and its root mean square */
    cadp_decision decision; /* the most frequent */
    bool oscillates, is_held_back;
} cadp_settling;

typedef struct {
    /* The caller sets these, and the goal of a trajectory. */
    double amplitude[CADP_MOST_INPUTS]; /* of the exploration */
    unsigned faults;                    /* doubts about the loop, which spoil the samples */

    double y[CADP_MOST_SIZE]; /* the latest longer state */
    cadp_view own;            /* the same in its own axes */
    cadp_decision decision;
    bool acted;           /* the shield changed the latest command */
    bool is_doubted;      /* at the latest sample, whatever its command */
    bool was_passed_over; /* the latest reading, since it had jumped */
    bool has_given_up;
    int64_t outside; /* samples in a row */
    int64_t steps, shielded, last_inside;
    int64_t clock; /* of trajectories: it also counts short gaps */
    uint64_t random;
    cadp_past past;
    cadp_sample sample;
    cadp_watch watch;
    cadp_load load;
    cadp_goal goal;
    cadp_plan plan;
    cadp_hold hold;
    cadp_settling settling;
} cadp_memory;

enum { CADP_NEW_ROWS = 32 };

/* The rows with which a search ended, of which the first `active` bound. */
typedef struct {
    int64_t serial; /* of the tables that they are rows of */
    int count, active;
    int ids[CADP_MOST_ROWS];
} cadp_warm;

typedef struct {
    double low, high;
} cadp_range;

/* Warm starts and scratch. Losing it costs only time. */
typedef struct {
    double *arena; /* of `room` doubles, which the caller brings. Nothing in it outlasts a sample */
    int64_t room;
    double *line, *path, *of_M;         /* in it: [steps], [width][steps], [signals][steps] */
    cadp_range ranges[CADP_MOST_WIDTH]; /* of each entry, along that path */
    int64_t left;                       /* of the budget */
    cadp_warm ahead, nearest, probe;
    double detour[CADP_MOST_THETA]; /* of the latest plan, from the gentlest */
} cadp_work;

/* Return the doubles that the arena must hold. */
int64_t cadp_room_for(const cadp_law *law);
void cadp_start(const cadp_law *law, cadp_memory *memory, uint64_t seed);

/* Take a finite setpoint, in the user's units. */
void cadp_aim_at(const cadp_plant *plant, cadp_memory *memory, const double *x);
/* Stop near the next reading, since the world has been reset. A setpoint since the latest sample is
 * for the new one, and stands. Say whether a goal was dropped. */
bool cadp_start_anew(cadp_memory *memory);

/* Look at a finite reading before its step, which matters for servos and for a robot that stays
 * where it is. On false there is no step, and the latest command stands. */
bool cadp_receive(const cadp_law *law, cadp_memory *memory, const double *x);
/* Write the safe command for x that is nearest to `proposal`, or with NULL to our own. All three
 * are finite, and in the user's units. */
void cadp_take_step(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *x,
                    const double *proposal, double *command);
/* After a sample, say whether the robot has been outside the region for too long. */
bool cadp_gives_up(const cadp_plant *plant, cadp_memory *memory);
/* Write the fallback command. Return false if it is a place, and no present one is known. */
bool cadp_fallback(const cadp_plant *plant, const cadp_memory *memory, double *command);
/* Note lost samples, during which the latest command acted, or else `held` for an unknown time. */
void cadp_skip(const cadp_law *law, cadp_memory *memory, const double *held, int64_t samples);
/* Note that this command, in the user's units, goes out in place of the latest. */
void cadp_amend(const cadp_plant *plant, cadp_memory *memory, const double *command);
/* Note that the last plan, and what the latest command promised, no longer hold. */
void cadp_drop_backup(cadp_memory *memory);

/* 0 means guaranteed. */
unsigned cadp_doubts(const cadp_law *law, const cadp_memory *memory);
bool cadp_is_planned(const cadp_law *law, const cadp_memory *memory);
/* Return the tube in which new plans are verified, or NULL. */
const cadp_tube *cadp_tube_in_use(const cadp_law *law, const cadp_memory *memory);
/* Return the index of the newest certificate that vouches for the latest command. */
int cadp_voucher(const cadp_law *law, const cadp_memory *memory);
int cadp_in_force(const cadp_certificates *certificates, const cadp_hold *hold);

/* The parts of the step that serve others too. These two change a memory, so pass a copy. */
void cadp_sense(const cadp_law *law, cadp_memory *memory, const double *x);
bool cadp_is_safe(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *x);
/* Replace u by a safe command at y, and set `decision`. Return whether that changed it. */
bool cadp_shield(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *y,
                 double *u);
void cadp_follow_plan(cadp_plan *plan, const double *y, double *u);
void cadp_view_of(const cadp_pose *pose, const double *x, int length, cadp_view *view);
bool cadp_check(const cadp_tube *tube, cadp_work *work, const cadp_view *y, const double *theta);
bool cadp_check_sequel(const cadp_tube *tube, cadp_work *work, const cadp_view *nominal,
                       const double *theta, const double *earlier_peaks);
/* Search for some plan from y, within a budget. The answer depends on y alone. */
bool cadp_any_plan(const cadp_tube *tube, cadp_work *work, int64_t budget, const cadp_view *y,
                   double *theta);
/* Say whether the shield lets the state rest at [x; u], with the headroom of a setpoint. */
bool cadp_may_rest(const cadp_law *law, const cadp_memory *memory, cadp_work *work,
                   const double *wanted);

#endif
