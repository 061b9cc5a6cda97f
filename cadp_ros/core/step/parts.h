/* What the files of the step offer each other. */
#ifndef CADP_PARTS_H
#define CADP_PARTS_H
#include "step.h"
#include "vectors.h"

#define CADP_TURN 6.28318530717958647692

/* axes.c */
void cadp_into(const cadp_pose *pose, const cadp_axes *axes, double *x);
void cadp_out_of(const cadp_pose *pose, const cadp_axes *axes, double *x);
double cadp_into_but_heading(const cadp_pose *pose, const cadp_axes *axes, double *x);
const double *cadp_row_in(const cadp_pose *pose, const cadp_axes *axes, const double *row,
                          int width, double *spare);

/* past.c */
void cadp_scale(const cadp_plant *plant, const cadp_past *past, const double *x, double *reading);
void cadp_remember(const cadp_plant *plant, cadp_memory *memory, const double *reading);
void cadp_lengthen(const cadp_plant *plant, const cadp_past *past, double *y);
void cadp_doubt_actuator(const cadp_plant *plant, cadp_past *past);
bool cadp_is_made_up(const cadp_plant *plant, const cadp_past *past);

/* resting.c, servos.c and settling.c */
double cadp_deviation(const cadp_plant *plant, int state, double difference);
bool cadp_has_jumped(const cadp_law *law, const cadp_memory *memory, const double *x);
void cadp_start_servos(const cadp_plant *plant, cadp_past *past, const double *x);
void cadp_slow_servos(const cadp_plant *plant, const cadp_past *past, const double *x,
                      double *command);
void cadp_note_settling(const cadp_law *law, cadp_memory *memory, bool seeks_setpoint);
bool cadp_retreats(const cadp_settling *settling);

/* watch.c */
void cadp_test_sample(const cadp_law *law, cadp_memory *memory);
void cadp_test_certificate(const cadp_law *law, cadp_memory *memory, const double *next);
bool cadp_fails_design(const cadp_watch *watch);
bool cadp_is_beyond_design(const cadp_law *law, const cadp_memory *memory);
bool cadp_is_contradicted(const cadp_law *law, const cadp_memory *memory);

/* load.c */
void cadp_average(const cadp_guide *guide, cadp_memory *memory);
void cadp_disturbance(const cadp_guide *guide, const cadp_mean *mean, double *disturbance);
void cadp_turn_load(const cadp_law *law, cadp_load *load, double angle);
bool cadp_is_wary(const cadp_memory *memory);
void cadp_filter(const cadp_law *law, cadp_memory *memory, double *state);
void cadp_integrate(const cadp_guide *guide, cadp_memory *memory, const double *aim,
                    const double *wanted, const double *u);
void cadp_update_trim(const cadp_law *law, cadp_memory *memory);
void cadp_untrimmed(const cadp_plant *plant, const cadp_load *load, const double *x,
                    const double *u, double *both);

/* goal.c, reach.c, lookahead.c and pace.c */
void cadp_choose_aim(const cadp_law *law, cadp_memory *memory, cadp_work *work, double *aim);
bool cadp_pull_inside(const cadp_guide *guide, const cadp_tube *tube, double *x);
double cadp_usage_at_rest(const cadp_tube *tube, const cadp_view *rest);
double cadp_reach(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *way);
void cadp_look_ahead(const cadp_guide *guide, cadp_work *work, const cadp_view *error,
                     const double *aim, double *u);
void cadp_keep_pace(const cadp_pace *pace, cadp_memory *memory, const double *error, double *u);

/* prediction.c */
void cadp_feedforward(const cadp_prediction *model, const double *theta, int step, double *g);
void cadp_roll_out(const cadp_prediction *model, cadp_work *work, const double *x,
                   const double *theta);
void cadp_signal(const cadp_prediction *model, cadp_work *work, const double *row, double *signal);
double cadp_highest(const cadp_prediction *model, const cadp_work *work, const double *row);
double cadp_signal_at(const cadp_prediction *model, const cadp_work *work, const double *row,
                      int step);
void cadp_slope(const cadp_prediction *model, const double *row, int step, double *slope);

/* check.c */
static inline const float *cadp_per_peak(const cadp_tube *tube, int limit, int signal) {
    return tube->per_peak + (ptrdiff_t)(limit * tube->signals + signal) * tube->steps;
}
double cadp_tail(const cadp_tube *tube, const cadp_work *work, double *unsettled);
double cadp_peak(const cadp_tube *tube, const cadp_work *work, int signal, double tail);
double cadp_final_margin(const cadp_tube *tube, int limit, const double *peaks);
void cadp_add_margins(const cadp_tube *tube, cadp_work *work, int limit, const double *peaks,
                      int steps);

/* search.c and program.c */
typedef enum { CADP_FOUND, CADP_UNFINISHED, CADP_FAILED } cadp_outcome;

typedef struct {
    int id; /* its caller's name for it */
    double constant;
} cadp_row;

/* A quadratic program. The first `active` rows bind. */
typedef struct {
    int unknowns, count, active;
    double *gradients, *duals;
    cadp_row rows[CADP_MOST_ROWS];
    double multipliers[CADP_MOST_UNKNOWNS];
} cadp_program;

/* Besides a row for each unknown, it holds as many idle ones, up to a shortlist. */
static inline int cadp_most_rows(int unknowns) {
    return unknowns + (unknowns < CADP_NEW_ROWS ? unknowns : CADP_NEW_ROWS);
}

typedef struct {
    int count, ids[CADP_NEW_ROWS];
    double excesses[CADP_NEW_ROWS];
} cadp_shortlist;

/* Affine inequalities excess(x) <= 0, far too many to write out. */
typedef struct {
    void *context;
    int64_t serial; /* of the tables that they come from */
    int unknowns;
    bool (*move)(void *context, const double *x); /* go to x; say whether it is good enough */
    void (*survey)(void *context, cadp_shortlist *broken);
    double (*excess)(void *context, int id);
    void (*gradient)(void *context, int id, double *gradient); /* into zeros */
} cadp_task;

cadp_outcome cadp_search(const cadp_task *task, cadp_warm *warm, cadp_work *work);
void cadp_nominate(cadp_shortlist *list, int id, double excess);
void cadp_nominate_crests(cadp_shortlist *list, int signal, int steps, const double *excess,
                          int from, int to);
bool cadp_insert(cadp_program *program, int id, const double *gradient, double excess,
                 const double *x);
void cadp_bind(cadp_program *program);
cadp_outcome cadp_solve(cadp_program *program, int64_t *left, double *x);

/* planner.c */
static inline int cadp_unknowns_of(const cadp_planner *planner) {
    return planner->theta + planner->peaks + 2;
}
bool cadp_nearest_plan(const cadp_tube *tube, cadp_work *work, const cadp_view *y,
                       const double *wanted, double *theta);
cadp_outcome cadp_some_plan(const cadp_tube *tube, cadp_warm *warm, cadp_work *work,
                            const cadp_view *y, double *theta);

/* last_plan.c */
void cadp_begin_plan(cadp_plan *plan, const cadp_tube *tube, const cadp_view *y,
                     const double *theta);
void cadp_next_command(const cadp_plan *plan, const double *y, double *u);
void cadp_retreat(cadp_plan *plan, cadp_work *work);

/* shield.c and ellipsoid_shield.c */
void cadp_first_knot(const cadp_tube *tube, const double *y, const double *u, double *theta);
bool cadp_has_backup(const cadp_law *law, const cadp_memory *memory, cadp_work *work,
                     const double *y);
const cadp_ellipsoid *cadp_first(const cadp_certificates *certificates);
bool cadp_admits(const cadp_plant *plant, const cadp_ellipsoid *ellipsoid, const double *y,
                 const double *u);
bool cadp_keeps_to(const cadp_ellipsoid *ellipsoid, const double *y, const double *u,
                   const double *next);
bool cadp_is_certified(const cadp_law *law, const cadp_hold *hold, const double *y);
cadp_decision cadp_certify(const cadp_law *law, cadp_hold *hold, const double *y, double *u);

#endif
