/* A seeded mix of everything that a program can ask of the runtime, which checks its own results.

   Usage: OMP_CANCELLATION=true stress SEED SECONDS [gcc12]

   Rounds take the seeds SEED, SEED + 1 and so on; a failure names its own, and `stress THAT 0`
   replays it alone. Once a second a line gives the rounds done, resident KiB and kernel threads.
   With `gcc12`, the program keeps to what GCC 12's own library survives. */
#include "stress.h"
#include <dlfcn.h>
#include <signal.h>

enum { ROUND_SECONDS = 60 };

static bool newer_library, may_fork;
static char failure[64];

static void report_crash(int number) {
    if (write(STDERR_FILENO, failure, strlen(failure)) < 0) _exit(1);
    signal(number, SIG_DFL);
    raise(number);
}

/* Asks for the runtime's dump (MARCEL_DUMP=USR1), and leaves it time to be printed. */
static void report_hang(int number) {
    if (getenv("MARCEL_DUMP")) kill(getpid(), SIGUSR1);
    for (int pause = 0; pause < 20; pause++) usleep(100000); /* the signal may end one early */
    report_crash(number);
}

static void run_forked(uint64_t random) {
    pid_t child = fork();
    if (child == 0) {
        alarm(ROUND_SECONDS / 2);
        run_teams(random, (struct limits){MAX_THREADS / 4, false, true});
        _exit(0);
    }
    reap(child);
}

static void *run_caller(void *seed) {
    uint64_t random = (uintptr_t)seed;
    omp_set_max_active_levels(8);
    if (below(&random, 50) == 0 && may_fork) run_forked(next_random(&random));
    run_teams(random, (struct limits){MAX_THREADS, true, newer_library});
    return NULL;
}

/* Whatever the round has been, a team that fits is back on its own kernel threads with its data. */
static void run_team_of_two(void) {
    static _Thread_local long visits;
    static long regions;
    bool fits = omp_get_num_procs() >= 2;
    regions++;
#pragma omp parallel num_threads(2)
    {
        COMPARE(++visits, ==, regions);
        CHECK(!fits || is_own_kernel_thread());
    }
}

static void run_round(uint64_t random) {
    int others = below(&random, 5) ? 0 : below(&random, MAX_CALLERS);
    pthread_t callers[MAX_CALLERS];
    /* The leak checker's locks do not survive a fork beside the program's own busy threads. */
    may_fork = newer_library && !(others && dlsym(RTLD_DEFAULT, "__lsan_do_leak_check"));
    for (int i = 0; i < others; i++)
        CHECK(!pthread_create(&callers[i], NULL, run_caller, (void *)next_random(&random)));
    run_caller((void *)next_random(&random));
    for (int i = 0; i < others; i++) CHECK(!pthread_join(callers[i], NULL));
    COMPARE(gettid(), ==, getpid());
    if (below(&random, 2)) run_team_of_two();
    if (below(&random, 50) == 0) usleep(below(&random, 20000)); /* workers fall asleep */
}

int main(int argc, char **argv) {
    if (argc < 3 || !omp_get_cancellation()) {
        fprintf(stderr, "usage: OMP_CANCELLATION=true %s SEED SECONDS [gcc12]\n", argv[0]);
        return 64;
    }
    unsigned long long seed = strtoull(argv[1], NULL, 10);
    double start = omp_get_wtime(), seconds = atof(argv[2]), elapsed = 0, reported = 0;
    newer_library = argc == 3;
    signal(SIGALRM, report_hang);
    const int crashes[] = {SIGABRT, SIGSEGV, SIGBUS, SIGILL};
    for (int i = 0; i < COUNT(crashes); i++) signal(crashes[i], report_crash);
    for (long rounds = 1; elapsed <= seconds; rounds++, seed++) {
        snprintf(failure, sizeof failure, "stress: failed at seed %llu\n", seed);
        alarm(ROUND_SECONDS);
        run_round(seed);
        elapsed = omp_get_wtime() - start;
        if (elapsed >= reported + 1 || elapsed > seconds) {
            reported = elapsed;
            dprintf(STDOUT_FILENO, "%ld %ld %ld\n", rounds, process_status("VmRSS:"),
                    process_status("Threads:"));
        }
    }
}
