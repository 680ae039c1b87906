/* A profiler's signal may land on any instruction, so this unwinds from every one of some regions.
   Run it on one CPU: the runtime blocks the trap while it starts a worker. */
#include "check.h"
#include <execinfo.h>
#include <signal.h>

enum { TRAP_FLAG = 0x100 };

static atomic_long steps;
static volatile bool is_stepping;

static void step(int number, siginfo_t *info, void *context) {
    void *frames[64];
    greg_t *flags = &((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL];
    if (info->si_signo == number && backtrace(frames, COUNT(frames)) >= 2) steps++;
    *flags = is_stepping ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
}

static void open_regions(void) {
#pragma omp parallel num_threads(2)
    {
        COMPARE(team_size(2), ==, 2);
#pragma omp barrier
    }
}

int main(void) {
    CHECK(!sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = step, .sa_flags = SA_SIGINFO}, NULL));
    raise(SIGTRAP); /* loads the unwinder */
    omp_set_max_active_levels(2);
    open_regions();
    is_stepping = true;
    raise(SIGTRAP);
    for (int round = 0; round < 3; round++) open_regions();
    is_stepping = false;
    COMPARE(steps, >=, 1000);
}
