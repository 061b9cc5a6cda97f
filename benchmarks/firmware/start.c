/* Starts QEMU's mps2-an500, a Cortex-M7, and hands over to newlib. */
#include <stdint.h>
#include <unistd.h>

extern char stack_top[];
void _start(void);

static void reset(void) {
    *(volatile uint32_t *)0xE000ED88 |= 0xFU << 20; /* the floating-point unit */
    __asm volatile("dsb; isb");
    _start();
}

static void fault(void) { _exit(99); }

__attribute__((section(".vectors"), used))
const void *const vectors[] = {stack_top, reset, fault, fault, fault, fault, fault};
