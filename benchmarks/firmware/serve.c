/* Answers each sample on standard input with a command, and with what that took.
 *
 * In: whether there is a new setpoint, whether there is a proposal, the setpoint and its holding
 * input, the state, and the proposal. Out: the command, the doubts, the instructions, and the most
 * stack and heap so far. All are doubles. */
#include <fcntl.h>
#include <stdint.h>
#include <unistd.h>

void begin(void);
void aim(const double *setpoint_and_input);
unsigned control(const double *x, const double *proposal, double *u);

enum { PAINTED = 32768, PAINT = 0x5AC3A55C };
/* Under `-icount shift=0` an instruction takes 1 ns, and this timer counts down at 25 MHz. */
enum { INSTRUCTIONS_PER_TICK = 40 };
static volatile uint32_t *const timer = (volatile uint32_t *)0x40000000;
extern char end[];

static double in[2 + 2 * STATES + 2 * INPUTS], out[INPUTS + 4];

static int receive(int file) {
    for (int done = 0, count; done < (int)sizeof in; done += count)
        if ((count = read(file, (char *)in + done, sizeof in - done)) <= 0) return 0;
    return 1;
}

int main(void) {
    const int from = open("/dev/stdin", O_RDONLY), to = open("/dev/stdout", O_WRONLY);
    const double *x = in + 2 + STATES + INPUTS;
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    timer[2] = UINT32_MAX;
    timer[0] = 1;
    for (int k = 1; k <= PAINTED; k++) top[-k] = PAINT;
    begin();
    for (int depth = PAINTED; receive(from); depth = PAINTED) {
        if (in[0]) aim(in + 2);
        const uint32_t began = timer[1];
        out[INPUTS] = control(x, in[1] ? x + STATES : 0, out);
        out[INPUTS + 1] = (double)(began - timer[1]) * INSTRUCTIONS_PER_TICK;
        while (top[-depth] == PAINT) depth--;
        out[INPUTS + 2] = 4 * depth;
        out[INPUTS + 3] = (char *)sbrk(0) - end;
        write(to, out, sizeof out);
    }
    return 0;
}
