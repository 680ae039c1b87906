/* Ways to end from inside a region. Each happens in an inner team's last thread. */
#include "check.h"
#include <signal.h>
#include <sys/mman.h>

static void in_last_thread(void (*action)(void)) {
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(3)
#pragma omp parallel num_threads(3)
    {
#pragma omp barrier
        if (omp_get_ancestor_thread_num(1) + omp_get_thread_num() == 4) action();
    }
}

static DISTINCT int recurse(long depth) {
    volatile char frame[1000] = {1};
    return depth ? recurse(depth - 1) + frame[0] : 0;
}

/* Twice the test's OMP_STACKSIZE: without a guard page, this would return. */
static void overflow_stack(void) { recurse(1024); }

static void write_nowhere(void) {
    volatile int *volatile nowhere = NULL;
    *nowhere = 1;
}

static void own_handler(int number) { _exit(100 + number); }

static void install(void (*handler)(int)) {
    CHECK(!sigaction(SIGSEGV, &(struct sigaction){.sa_handler = handler, .sa_flags = SA_ONSTACK}, NULL));
}

static void overflow(void) { in_last_thread(overflow_stack); }
static void wild_write(void) { in_last_thread(write_nowhere); }
static void handled_overflow(void) { install(own_handler), overflow(); }
static void handled_wild_write(void) { install(own_handler), wild_write(); }
static void lately_handled_wild_write(void) { team_size(4), handled_wild_write(); }

/* A collector's write barrier: the handler repairs the fault and returns, again and again. */
static volatile char *page;
static void unprotect(int number) { mprotect((void *)page, number, PROT_READ | PROT_WRITE); }
static void touch_page(void) { ++*page; }

static void repaired_faults(void) {
    page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    install(unprotect);
    for (int round = 1; round <= 10; round++) {
        CHECK(!mprotect((void *)page, 1, PROT_NONE));
        in_last_thread(touch_page);
        COMPARE(*page, ==, round);
    }
}

static void say_goodbye(void) { printf("atexit"); }
static void leave(void) { printf("buffered "), atexit(say_goodbye), exit(7); }
static void exit_in_member(void) { in_last_thread(leave); }
static void abort_in_member(void) { in_last_thread(abort); }

static void exit_in_task(void) {
#pragma omp parallel num_threads(8)
#pragma omp single
#pragma omp task
    leave();
}

static void exit_in_caller(void) {
#pragma omp parallel num_threads(8)
    {
#pragma omp barrier
#pragma omp masked
        leave();
        for (;;) work(1);
    }
}

/* Never ends: thread 0 keeps a lock that thread 1 needs, and waits with the others at a barrier. */
static void deadlock(void) {
    omp_lock_t lock;
    omp_init_lock(&lock);
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(3)
    {
#pragma omp masked
        omp_set_lock(&lock);
#pragma omp barrier
#pragma omp masked filter(1)
#pragma omp parallel num_threads(2)
#pragma omp masked
        {
            usleep(300000);
            dprintf(STDOUT_FILENO, "stuck\n");
            omp_set_lock(&lock);
        }
#pragma omp barrier
        work(1);
    }
}

SCENARIOS(SCENARIO(overflow), SCENARIO(wild_write), SCENARIO(handled_overflow),
          SCENARIO(handled_wild_write), SCENARIO(lately_handled_wild_write),
          SCENARIO(repaired_faults), SCENARIO(exit_in_member), SCENARIO(abort_in_member),
          SCENARIO(exit_in_task), SCENARIO(exit_in_caller), SCENARIO(deadlock))
