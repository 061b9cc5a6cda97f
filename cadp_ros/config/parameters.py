"""Every parameter, declared once. Validation, ROS and docs/parameters.md all come from here."""

from ..core.solver.request import MOST_STATES
from .declaration import (
    BELOW_ONE,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    REQUIRED,
    Parameter,
    Rule,
    Table,
)
from .kinds import (
    FLAG,
    INTEGER,
    MESSAGE_TYPE,
    NAMES,
    NUMBER,
    NUMBER_OR_INF,
    NUMBERS,
    PATH,
    TEXT,
    choice,
    each,
    matrix,
    vector,
    weight,
)

# The names of sizes, as messages and the reference page show them. `sizes.py` computes them.
BOTH = "states and inputs"
STACKED = "stacked states"  # with the earlier readings and inputs of `model.past_*`
SIGNALS = "stacked states and inputs"
LONG = "states and remembered commands"  # the stacked states, then the actuator's

STATE_BOUND, INPUT_BOUND = vector("states", bound=True), vector("inputs", bound=True)
STATE_LIMIT = vector("states", bound=True, finite=False)
SHARE = Rule("from 0 to 1", lambda value: 0 <= value <= 1)

# fmt: off
CONFIG_FILE = Parameter(
    "config_file", TEXT, "A parameter file that the node reads itself, so that it may hold forms "
    "that rcl refuses. Other parameters override it.")

CONTROLLER = Table("cadp_controller", [
    Parameter("sample_time", NUMBER, "Seconds between two samples. `cadp replay` can measure it.",
              REQUIRED, POSITIVE),
    Parameter("states", NAMES, "The names of the states, in order.", REQUIRED),
    Parameter("inputs", NAMES, "The names of the inputs, in order.", REQUIRED),
    Parameter("autostart", FLAG, "Configure and activate at start-up.", True),
    Parameter("observe", FLAG, "Learn from the commands that others send on `command`, and send "
              "none.", False),
    Parameter("guard", FLAG, "[Guard](guard.md) another controller: subscribe to `proposal`, of "
              "the command's type, and send the nearest safe command.", False),
    CONFIG_FILE,

    Parameter("model.B", matrix("states", "inputs"), "The input matrix of `x+ = A x + B u`.",
              None, Rule("other than zero", lambda B: B.any()),
              "required, or from `design.dynamics`, `design.urdf` or a recording"),
    Parameter("model.B_tolerance", NUMBER, "Each true column of B is the given one times a factor "
              "within this distance of 1.", 0, BELOW_ONE),
    Parameter("model.input_delay", INTEGER, "Samples before a command acts.", 0, NON_NEGATIVE),
    Parameter("model.input_lag", NUMBER, "The actuators' time constant, in seconds. It adds their "
              "output to the state.", 0, NON_NEGATIVE),
    Parameter("model.input_direct", NUMBER, "With a lag, the share of a command that acts within "
              "its own sample.", None, SHARE, "that of a continuous lag"),
    Parameter("model.past_states", INTEGER, "Earlier readings in the state, for a plant with "
              "[unmeasured states](guarantee.md#unmeasured-states). The stacked states are the "
              "readings, newest first, and then the earlier inputs.", 0, NON_NEGATIVE),
    Parameter("model.past_inputs", INTEGER, "Earlier inputs in the state, as they acted.", 0,
              NON_NEGATIVE),
    Parameter("model.residual", STATE_BOUND, "Written by `cadp design`: how far `design.dynamics` "
              "strayed from its linear model in one step.", 0, NON_NEGATIVE),

    Parameter("cost.Q", weight("states", definite=False), "The weight on the state.", REQUIRED,
              live=True),
    Parameter("cost.R", weight("inputs", definite=True), "The weight on the input.", REQUIRED,
              live=True),

    Parameter("limits.state_max", STATE_LIMIT, "Upper limits; `.inf` leaves a state free.",
              REQUIRED),
    Parameter("limits.state_min", STATE_LIMIT, "Lower limits. With `design.urdf`, a position keeps "
              "[the URDF's](urdf.md#what-you-give) if `state_max` is not given, or if its negative "
              "would pass the stop or shut out the pose.", derived="`-state_max`"),
    Parameter("limits.input_max", INPUT_BOUND, "Upper limits.", REQUIRED),
    Parameter("limits.input_min", INPUT_BOUND, "Lower limits.", derived="`-input_max`"),
    Parameter("limits.input_rate", vector("inputs", bound=True, finite=False),
              "The largest change of a command in one step.", None, POSITIVE),
    Parameter("limits.C", matrix("rows", "states"), "Further limits `C x + D u <= h`.",
              derived="zero"),
    Parameter("limits.D", matrix("rows", "inputs"), "See `limits.C`.", derived="zero"),
    Parameter("limits.h", vector("rows", bound=True), "See `limits.C`."),

    Parameter("operating_point.state", STATE_BOUND, "The equilibrium that the gain acts around.",
              0),
    Parameter("operating_point.input", INPUT_BOUND, "The input that holds it. A design derives it "
              "from `design.dynamics`, `design.urdf` or a recording.", 0),

    Parameter("pose.position", NAMES, "For a [vehicle that turns](vehicles.md): the two states "
              "that are its place in the world's plane. The default of `safety.region` becomes "
              "`model`."),
    Parameter("pose.heading", TEXT, "The state that is its heading, which grows from the first of "
              "those axes toward the second. It is free, and may arrive wrapped."),
    Parameter("pose.world_vectors", NAMES, "Further states that are in world axes, pair by pair. "
              "All the others, and the inputs, are in the vehicle's own."),

    Parameter("initial.K", matrix("inputs", LONG), "The first gain, with `u = K x`.",
              derived="required"),
    Parameter("initial.P", weight(LONG, definite=True), "Its invariant ellipsoid `x'Px <= level`.",
              derived="required"),
    Parameter("initial.contraction", NUMBER, "The largest factor on `x'Px` in one step under the "
              "first gain.", 1, SHARE),
    Parameter("initial.level", NUMBER, "The ellipsoid's level.", None, POSITIVE,
              "the largest admissible"),

    Parameter("noise.measurement", STATE_BOUND, "Bound on each sensor's error.", 0, NON_NEGATIVE),
    Parameter("noise.disturbance", STATE_BOUND, "Bound on what else moves each state in one step.",
              0, NON_NEGATIVE),
    Parameter("noise.input", INPUT_BOUND, "Bound on an unknown load or friction, in each input's "
              "units.", 0, NON_NEGATIVE),

    Parameter("safety.region", choice("ellipsoid", "model", "data"), "Where the robot may go: "
              "within ellipsoids, or wherever a plan is verified, for every plant within the "
              "design's tolerances or for every plant that fits the data.", "ellipsoid"),
    Parameter("safety.give_up_after", NUMBER_OR_INF, "Seconds outside the region, after which "
              "`command.fallback` goes out until the node is activated again.", ".inf", POSITIVE),
    Parameter("safety.search_budget", INTEGER, "The multiplications that one sample's searches "
              "may make. Fewer make the step quicker and the robot more timid, and keep the "
              "guarantee.", None, POSITIVE, "a twentieth of a desktop core"),
    Parameter("safety.A", matrix("states", STACKED), "Written by a design, as are the keys of "
              "`safety` below. Plans hold for each plant `x+ = A x + B u + G a` with "
              "`abs(a) <= offset + T abs(M [x; u])`."),
    Parameter("safety.B", matrix("states", "inputs"), "See `safety.A`."),
    Parameter("safety.G", matrix("terms", "states"), "See `safety.A`; this is G transposed."),
    Parameter("safety.M", matrix("signals", SIGNALS), "See `safety.A`."),
    Parameter("safety.T", NUMBERS, "See `safety.A`; terms by signals.", None, NON_NEGATIVE),
    Parameter("safety.offset", NUMBERS, "See `safety.A`; one for each term.", None, NON_NEGATIVE),
    Parameter("safety.box_min", vector(BOTH, finite=False), "The lowest states, and inputs that "
              "act, at which the set holds the nonlinear model. Plans keep to them."),
    Parameter("safety.box_max", vector(BOTH, finite=False), "The highest."),
    Parameter("safety.inner_limits", vector("states", finite=False), "With `pose`: how far plans "
              "take a state that has no limit, if the error of turning grows with it.", None,
              POSITIVE),
    Parameter("safety.rough_A", matrix("states", "states"), "With `model.B`, the nonlinear model "
              "at the operating point and the given parameters. Control starts from it."),
    Parameter("safety.margin", vector(BOTH, bound=True), "How much farther plans keep from the "
              "limits, as the simulations of `design.dynamics` required.", 0, NON_NEGATIVE),
    Parameter("safety.coverage", NUMBER, "Below 1 for a best effort, which allows for only this "
              "share of the tolerances and the noise, and is not guaranteed.", 1, FRACTION),
    Parameter("safety.confidence", NUMBER, "For a design from a recording: the probability, by the "
              "fit's statistics, that the set holds the recorded plant.", None, FRACTION),
    Parameter("safety.bodies", NUMBERS, "For an [arm](urdf.md#the-designed-file): its joints' axes "
              "and placements."),
    Parameter("safety.links", NUMBERS, "Its links' masses and inertias."),
    Parameter("safety.damping", vector("inputs"), "Its joints' damping.", None, NON_NEGATIVE),
    Parameter("safety.axes", matrix("inputs", "inputs"), "The joints' accelerations for each unit "
              "of the virtual input."),
    Parameter("safety.acceleration", vector("inputs"), "The virtual input's limits.", None,
              POSITIVE),
    Parameter("safety.acceleration_rate", vector("inputs", finite=False), "Its largest change in "
              "one step.", None, POSITIVE),
    Parameter("safety.load", vector("inputs"), "Bound on what friction and wrong masses add to it.",
              None, NON_NEGATIVE),
    Parameter("safety.version", INTEGER, "2 where the design searched the nonlinear model. "
              "`cadp check` advises designing a file of version 1 again.", 1, POSITIVE),
    Parameter("safety.digest", TEXT, "A checksum of the model that the design started from."),

    Parameter("learning.method", choice(*MOST_STATES), "The learner. `none` keeps the design's "
              "gain and model and never explores, but still cancels a load.", "robust"),
    Parameter("learning.exploration", INPUT_BOUND, "The largest exploration on each input.", None,
              NON_NEGATIVE, "2 % of its nearer limit; 0 for servos", live=True),
    Parameter("learning.seed", INTEGER, "Seeds the exploration.", 0, NON_NEGATIVE),
    Parameter("learning.contraction", NUMBER, "The paper's lambda: the contraction asked of a new "
              "ellipsoid.", 0.9999, FRACTION),
    Parameter("learning.window", INTEGER, "`paper`: samples in each evaluation, the paper's N.",
              None, POSITIVE, "`max(8, n (n + 1))`"),
    Parameter("learning.alpha_min", NUMBER, "`paper`: the smallest eigenvalue of the scaled P.",
              1e-6, POSITIVE),
    Parameter("learning.alpha_max", NUMBER, "`paper`: its largest eigenvalue.", 1e6, POSITIVE),
    Parameter("learning.level_weight", NUMBER, "`paper`: the SDP's reward on the level. Any reward "
              "biases the gain.", 0, NON_NEGATIVE),
    Parameter("learning.hessian", NUMBER, "`paper`: the Hessian of the recursive least squares "
              "restarts as this times the identity.", 1e-4, POSITIVE),
    Parameter("learning.step_size", NUMBER, "`paper`: the step of the recursive least squares.", 1,
              FRACTION),
    Parameter("learning.backtracking", NUMBER, "`paper`: the factor beta of Algorithm 1.", 0.5,
              Rule("above 0 and at most 0.99", lambda value: 0 < value <= 0.99)),
    Parameter("learning.level_margin", NUMBER_OR_INF, "`paper`: backtracking keeps this multiple "
              "of the present state's level admissible; `.inf` keeps the SDP's level.", 1.05,
              Rule("at least 1", lambda value: value >= 1)),
    Parameter("learning.gradient_tolerance", NUMBER_OR_INF, "`paper`: the convergence test's "
              "epsilon. A sample joins the window only if its gradient is this small.", ".inf",
              POSITIVE),
    Parameter("learning.excitation_threshold", NUMBER, "`paper`: the smallest relative singular "
              "value of a window that counts as exciting.", 1e-9, BELOW_ONE),
    Parameter("learning.shield", FLAG, "`paper`: false only saturates commands, to reproduce the "
              "paper. Nothing is guaranteed then.", True),

    Parameter("design.A", matrix("states", STACKED), "A rough model, for `cadp design` alone."),
    Parameter("design.A_tolerance", matrix("states", STACKED, bound=True), "Bound on the error of "
              "each entry of `design.A`; one number stands for all.", 0, NON_NEGATIVE),
    Parameter("design.dynamics", PATH, "In place of `design.A`: a Python file, relative to the "
              "parameter file, whose `step(x, u, p)` returns the next state."),
    Parameter("design.urdf", PATH, "In place of `design.A`: the [URDF or xacro file](urdf.md) of a "
              "fixed-base robot. It gives the defaults of `states`, `inputs`, `limits`, "
              "`noise.input` and `state.type`, and that of `safety.region` becomes `model`."),
    Parameter("design.joints", NAMES, "The URDF's joints that move. The others are locked.",
              derived="those of `states` or `inputs`, or else all"),
    Parameter("design.command", choice("effort", "velocity", "position"), "What the URDF's joints "
              "take. Inputs, proposals and `noise.input` are in those units. "
              "[Servos](servo.md) need no masses, and give `cost` a default too.", "effort"),
    Parameter("design.response_time", NUMBERS, "The servos' time constant in seconds, for all "
              "joints or each: first order for `velocity`, and critically damped second order for "
              "`position`.", None, POSITIVE),
    Parameter("design.rotor_inertia", INPUT_BOUND, "The inertia of each motor as its joint feels "
              "it, which a URDF leaves out.", 0, NON_NEGATIVE),
    Parameter("design.parameters", NUMBERS, "The rough `p`."),
    Parameter("design.parameter_tolerance", NUMBERS, "The relative doubt of each entry of `p`, of "
              "each link's mass in a URDF, or of each `design.response_time`; one number stands "
              "for all.", 0, BELOW_ONE),
    Parameter("design.continuous", FLAG, "`step` returns dx/dt. Or `design.A`, its tolerance and "
              "`model.B` describe `dx/dt = A x + B u`; `cadp design` writes those back sampled.",
              False),
    Parameter("design.contraction", NUMBER, "`ellipsoid`: the contraction to design for. A smaller "
              "one gives a faster first gain and a smaller ellipsoid.", None, FRACTION,
              "searched"),

    Parameter("state.type", each(MESSAGE_TYPE), "Any installed type, such as `JointState` or "
              "`sensor_msgs/msg/Imu`; a list gives one for each topic.", "Float64MultiArray"),
    Parameter("state.topics", NAMES, "The topics that make up the state.", "state"),
    Parameter("state.fields", NAMES, "Where each state stands in its message, as `FIELD` or "
              "`TOPIC:FIELD`. `d/dt(FIELD)` is that field's derivative.", derived="`states`"),
    Parameter("state.derivative_filter", NUMBER, "The time constant of the filter on each "
              "`d/dt(FIELD)`, in seconds.", 0, NON_NEGATIVE),
    Parameter("state.time", choice("stamp", "arrival"), "Where a state's time comes from. A "
              "message without a stamp always counts by its arrival.", "stamp"),
    Parameter("state.angles", NAMES, "The states that wrap around at 2 pi.",
              derived="those whose field ends in the word `yaw`, but for rates and those whose "
              "limits span more than a turn"),
    Parameter("state.rates", NAMES, "The states that are speeds, and so are at the operating "
              "point when the guard or a trajectory stops the robot.", derived="those whose name "
              "or field has a word such as `velocity`, `speed`, `rate`, `twist`, `v` or `d/dt`"),
    Parameter("state.timeout", NUMBER, "Seconds of silence before the fallback command.", None,
              POSITIVE, "10 samples"),
    Parameter("state.lockstep", FLAG, "Take each message without a stamp as the next sample, "
              "whenever it arrives.", False),

    Parameter("command.type", each(MESSAGE_TYPE), "Any installed type, such as `Twist` or "
              "`std_msgs/msg/Float64`; a list gives one for each topic.", "Float64MultiArray"),
    Parameter("command.topics", NAMES, "The topics that share the command.", "command"),
    Parameter("command.fields", NAMES, "Where each input stands in its message, as `FIELD` or "
              "`TOPIC:FIELD`.", derived="`inputs`"),
    Parameter("command.frame_id", TEXT, "The frame of a command that has a header.", "base_link"),
    Parameter("command.constants", NAMES, "Further fields of each command, as `FIELD=VALUE` or "
              "`TOPIC:FIELD=VALUE`."),
    Parameter("command.fallback", INPUT_BOUND, "Sent on timeout, on giving up, on deactivation and "
              "on exit.",
              derived="`operating_point.input`; for `design.command: position`, the latest "
              "positions"),

    Parameter("reference.start", choice("operating_point", "hold"), "Where the robot goes after "
              "each activation, until a setpoint comes. `hold` rests near the first state.",
              "operating_point"),

    Parameter("proposal.timeout", NUMBER, "`guard`: seconds for which the latest proposal is held. "
              "Then the robot is brought to rest.", None, POSITIVE,
              "0.25, or 2.5 samples if that is longer"),
    Parameter("proposal.wait", NUMBER, "`guard`: seconds for which a command may wait for the "
              "proposal that answers its state. At most half a sample, except in lockstep.", 0,
              NON_NEGATIVE),

    Parameter("solver.timeout", NUMBER, "Seconds without a result or feedback after which the "
              "solver counts as lost.", 3, POSITIVE),
    Parameter("memory.file", TEXT, "Where learned state is kept across restarts. A relative path "
              "starts at the node's working directory."),
    Parameter("memory.period", NUMBER, "Seconds between two saves.", 30, POSITIVE),
    Parameter("status.period", NUMBER, "Seconds between two status messages; a new gain or "
              "certificate sends one too.", 0.5, POSITIVE),
    Parameter("marker.states", NAMES, "The one to three states onto which the RViz marker "
              "projects.", derived="the first three"),
    Parameter("marker.frame_id", TEXT, "The marker's frame. With `pose`, also that of a state "
              "whose messages name none, and of the simulator's.", "map"),
])

SERVER = Table("sdp_server", [
    CONFIG_FILE,
    Parameter("workers", INTEGER, "Goals solved at a time.", 2,
              Rule("from 1 to 64", lambda value: 1 <= value <= 64)),
    Parameter("queue", INTEGER, "Goals that may be open at a time; more fail at once.", 256,
              POSITIVE),
    Parameter("time_limit", NUMBER, "Seconds after which a goal fails.", 60, POSITIVE),
])

SIMULATOR = Table("plant_simulator", [
    CONFIG_FILE,
    Parameter("plant", choice("linear", "cartpole", "arm"), "A linear plant, or a MuJoCo robot.",
              "linear"),
    Parameter("A", matrix("states", STACKED), "The true A, around the operating point.",
              derived="required, or `plant` or `dynamics`; `safety.A` if that was fitted to a "
              "recording"),
    Parameter("dynamics", PATH, "The true nonlinear plant, in the form of `design.dynamics`.",
              derived="`design.dynamics`, if there is no `A`"),
    Parameter("parameters", NUMBERS, "The true `p`. For `design.urdf`, factors on the links' "
              "masses, or for servos their response times in seconds.",
              derived="`design.parameters`, 1, or `design.response_time`"),
    Parameter("friction", INPUT_BOUND, "For a URDF that takes efforts: each joint's dry friction.",
              None, NON_NEGATIVE, "the controller's `noise.input`"),
    Parameter("continuous", FLAG, "Its `step` returns dx/dt.", derived="`design.continuous`"),
    Parameter("B", matrix("states", "inputs"), "The true B.",
              derived="`model.B`, or `safety.B` with `safety.A`"),
    Parameter("input_lag", NUMBER, "The actuators' true time constant.", None, NON_NEGATIVE,
              "`model.input_lag`"),
    Parameter("input_direct", NUMBER, "The true share of a command that acts within its sample.",
              None, SHARE, "`model.input_direct`, unless `input_lag` is given"),
    Parameter("input_delay", INTEGER, "Their true delay.", None, NON_NEGATIVE,
              "`model.input_delay`"),
    Parameter("load", STATE_BOUND, "A constant added to the state in each step.", 0),
    Parameter("initial_state", vector("states"), "The start.",
              derived="random, on the first ellipsoid's boundary; the operating point if plans "
              "were designed"),
    Parameter("noise.measurement", STATE_BOUND, "Bound on the uniform sensor noise.", None,
              NON_NEGATIVE, "the controller's"),
    Parameter("noise.disturbance", STATE_BOUND, "Bound on the uniform disturbance.", None,
              NON_NEGATIVE, "the controller's, less the load"),
    Parameter("noise.input", INPUT_BOUND, "Bound on the uniform noise on each input.", None,
              NON_NEGATIVE, "the controller's, less the friction"),
    Parameter("change.step", INTEGER, "The step at which `change.A` replaces A.", None, POSITIVE),
    Parameter("change.A", matrix("states", STACKED), "See `change.step`."),
    Parameter("references", matrix("setpoints", "states"), "Setpoints, one in each row, taken in "
              "turn."),
    Parameter("reference_steps", INTEGER, "Steps for each setpoint.", 200, POSITIVE),
    Parameter("policy.kinds", each(choice("gentle", "random", "extreme", "silent")), "What is "
              "proposed to a `guard`, in turn within `steps`: the true plant's LQR toward "
              "`references`, which are then not published; uniform draws between the input limits; "
              "one of those limits, drawn for each input; or nothing."),
    Parameter("policy.shares", NUMBERS, "The relative length of each turn.", None, POSITIVE,
              "equal"),
    Parameter("policy.hold", INTEGER, "Each draw is held for a random number of steps, from 1 to "
              "this.", 1, POSITIVE),
    Parameter("drop_rate", NUMBER, "The share of states that are never sent.", 0, BELOW_ONE),
    Parameter("seed", INTEGER, "Seeds the start, the noise and the losses.", 0, NON_NEGATIVE),
    Parameter("steps", INTEGER, "The length of `cadp demo` and `cadp simulate`. The node itself "
              "runs until it is stopped.", 200, POSITIVE),
    Parameter("lockstep", FLAG, "Wait for each command before the next step.", False),
    Parameter("speed", NUMBER_OR_INF, "Simulated seconds for each real one; `.inf` needs "
              "`lockstep`.", 1, POSITIVE),
    Parameter("publish_clock", FLAG, "Publish the simulated time on `/clock`.", False),
])

PLAYER = Table("log_player", [
    CONFIG_FILE,
    Parameter("log", TEXT, "The bag or CSV file to play.", REQUIRED),
    Parameter("state_topic", TEXT, "The recorded state topics, with commas between them.",
              derived="`state.topics`"),
    Parameter("command_topic", TEXT, "The recorded command topics, with commas between them.",
              derived="`command.topics`"),
    Parameter("rate", NUMBER, "Recorded seconds for each real one.", 1, POSITIVE),
    Parameter("loop", FLAG, "Start again at the end.", False),
])

RECORDER = Table("bag_recorder", [
    CONFIG_FILE,
    Parameter("bag", TEXT, "A new folder for the MCAP bag.", REQUIRED),
])
# fmt: on

TABLES = (CONTROLLER, SERVER, SIMULATOR, PLAYER, RECORDER)
