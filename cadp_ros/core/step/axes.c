/* The axes of a vehicle that turns: the world's, turned about the operating point by a heading.
 *
 * Its model holds in its own axes, and its limits in the world's. For any other robot all axes are
 * the same, and these functions change nothing. */
#include "parts.h"

static void turn(const cadp_pose *pose, double cosine, double sine, double *x) {
    for (int k = 0; k < pose->pairs; k++) {
        const double first = x[pose->first[k]], second = x[pose->second[k]];
        x[pose->first[k]] = cosine * first - sine * second;
        x[pose->second[k]] = sine * first + cosine * second;
    }
}

/* Take a state from the world's axes into these. */
void cadp_into(const cadp_pose *pose, const cadp_axes *axes, double *x) {
    turn(pose, axes->cosine, -axes->sine, x);
    x[pose->heading] -= axes->heading;
}

void cadp_out_of(const cadp_pose *pose, const cadp_axes *axes, double *x) {
    turn(pose, axes->cosine, axes->sine, x);
    x[pose->heading] += axes->heading;
}

/* Write a state of the world as it is in its own axes, where its heading is zero. */
void cadp_view_of(const cadp_pose *pose, const double *x, int length, cadp_view *view) {
    const double heading = pose->pairs ? x[pose->heading] : 0;
    view->axes = pose->pairs ? (cadp_axes){heading, cos(heading), sin(heading)} : (cadp_axes){0};
    copy(view->x, x, length);
    cadp_into(pose, &view->axes, view->x);
}

/* Take a goal into these axes, but for its heading: return the short way to that. */
double cadp_into_but_heading(const cadp_pose *pose, const cadp_axes *axes, double *x) {
    if (!pose->pairs) return 0;
    cadp_into(pose, axes, x);
    const double way = remainder(x[pose->heading], CADP_TURN);
    x[pose->heading] = 0;
    return way;
}

/* Say whether a limit's row differs from one heading to another. */
static bool turns(const cadp_pose *pose, const double *row) {
    for (int k = 0; k < pose->pairs; k++)
        if (row[pose->first[k]] != 0 || row[pose->second[k]] != 0) return true;
    return false;
}

/* Return a limit's row for states in these axes. It may lie in `spare`. */
const double *cadp_row_in(const cadp_pose *pose, const cadp_axes *axes, const double *row,
                          int width, double *spare) {
    if (!turns(pose, row)) return row;
    copy(spare, row, width);
    turn(pose, axes->cosine, -axes->sine, spare);
    return spare;
}
