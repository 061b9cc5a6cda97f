# What cadp_controller is doing. Matrices are flat lists in row order, in the user's units.

std_msgs/Header header
string mode                   # inactive, waiting, controlling, outside, fallback or observing
uint64 steps                  # samples taken so far
string[] states               # the names of the gain's columns
string[] inputs               # the names of its rows

float64[] gain                # the learned gain
float64[] value               # its value matrix; empty before the first evaluation
float64[] certificate_gain    # the certificate in force
float64[] certificate_p
float64 certificate_level
uint32 certificates           # how many make up the safe set

float64 margin                # 1 at the operating point, 0 on the boundary, negative outside
float64 shield_activity       # recent share of commands that the shield changed
float64 noise_share           # share of the declared noise that the guarantee covers
bool guaranteed               # all of it is covered, and nothing seen contradicts the assumptions
string guarantee              # the same in words
bool reference_limited        # the setpoint is only approached as far as is safe

string learning               # exploring, settled or paused
float64 exploration           # present share of learning.exploration
float64 excitation            # weakest direction of the data over the noise; learning needs more than 1
uint64 rejected_samples       # pushes and other samples kept out of the data
uint64 lost_samples           # gaps, repeats, and late or unusable messages
uint32 plant_changes          # lasting changes, after each of which learning began again

string solver                 # idle, solving, absent, timeout or failed
string solver_message
uint32 evaluations            # answers that the solver has given
