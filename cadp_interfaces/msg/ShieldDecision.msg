# What the shield made of one sample.

std_msgs/Header header
uint64 step                   # samples taken so far
string decision               # what vouches for the command: a certificate, a plan, or "outside"
bool acted                    # the command is not the wanted one
float64[] command             # as sent, in the order of `inputs`
