/* Living in a process that forks, handles signals, and is profiled or debugged. */
#include "check.h"
#include <execinfo.h>
#include <signal.h>
#include <spawn.h>
#include <sys/time.h>

static void fork_and_exec(void) {
    char *command[] = {"/bin/sh", "-c", "exit 0", NULL};
#pragma omp parallel num_threads(8)
    for (int round = 0; round < 3; round++) {
        pid_t child = fork();
        if (child == 0) execv(command[0], command), _exit(1);
        reap(child);
        CHECK(!posix_spawn(&child, command[0], NULL, NULL, command, environ));
        reap(child);
        COMPARE(WEXITSTATUS(system("exit 3")), ==, 3);
#pragma omp barrier
    }
}

/* A program that a member starts gets the process's CPUs and signal mask, not a worker's. */
static void exec_inherits(void) {
    const char *show = "exec grep -E '^(SigBlk|Cpus_allowed_list)' /proc/self/status";
    char expected[256] = "";
    FILE *child = popen(show, "r");
    CHECK(fread(expected, 1, sizeof expected - 1, child) && !pclose(child));
#pragma omp parallel num_threads(8) private(child)
    {
        char found[256] = "";
#pragma omp barrier
        if (omp_get_thread_num() > 0) {
            int ends[2];
            CHECK(!pipe(ends));
            pid_t forked = fork();
            if (forked == 0) dup2(ends[1], 1), execl("/bin/sh", "sh", "-c", show, NULL), _exit(1);
            reap(forked);
            CHECK(read(ends[0], found, sizeof found - 1) > 0);
            if (strcmp(found, expected)) fprintf(stderr, "%sinstead of\n%s", found, expected), abort();
        }
    }
}

static atomic_bool stop;

static void *keep_busy(void *unused) {
    while (!stop) COMPARE(team_size(6), ==, 6);
    return unused;
}

/* The child must not meet a lock that another caller held at the moment of the fork. */
static void fork_beside_regions(void) {
    pthread_t busy;
    CHECK(!pthread_create(&busy, NULL, keep_busy, NULL));
    for (int round = 0; round < 50; round++) {
        pid_t child = fork();
        if (child == 0) _exit(team_size(4) != 4);
        reap(child);
    }
    stop = true;
    CHECK(!pthread_join(busy, NULL));
}

static __thread volatile int caught_here;
static atomic_int caught;

static void count_signal(int number) { caught_here += number > 0, caught++; }

static void signal_handlers(void) {
    signal(SIGUSR1, count_signal);
#pragma omp parallel num_threads(8)
    for (int round = 1; round <= 20; round++) {
        CHECK(!raise(SIGUSR1));
#pragma omp barrier
        COMPARE(caught_here, ==, round);
    }
#pragma omp parallel num_threads(8)
#pragma omp masked filter(7)
    {
        CHECK(!kill(getpid(), SIGUSR1));
        while (caught != 8 * 20 + 1) {}
    }
}

/* No thread of the runtime takes a signal that the program blocked before its first region. */
static void awaited_signal(void) {
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    CHECK(!pthread_sigmask(SIG_BLOCK, &term, NULL));
    for (int round = 0; round < 20; round++) {
#pragma omp parallel num_threads(8)
#pragma omp single
        CHECK(!kill(getpid(), SIGTERM));
        COMPARE(sigwaitinfo(&term, NULL), ==, SIGTERM);
    }
}

static __thread volatile bool in_member;
static atomic_int member_samples;

/* Like any sampling profiler, unwinds from wherever the signal lands, even within a switch. */
static void take_sample(int number) {
    void *frames[64];
    int saved = errno;
    if (backtrace(frames, COUNT(frames)) >= 2 && number == SIGPROF) caught++;
    member_samples += in_member;
    errno = saved;
}

static void profiler(void) {
    take_sample(0); /* loads the unwinder */
    signal(SIGPROF, take_sample);
    CHECK(!setitimer(ITIMER_PROF, &(struct itimerval){{0, 500}, {0, 500}}, NULL));
    omp_set_max_active_levels(2);
    while (caught < 300 || member_samples < 20) {
#pragma omp parallel num_threads(6)
        {
            in_member = omp_get_thread_num() > 0;
            work(2000);
            COMPARE(team_size(3), ==, 3);
            in_member = false;
        }
    }
}

DISTINCT void innermost_frame(void) {
    void *frames[64];
    int count = backtrace(frames, COUNT(frames));
    char **names = backtrace_symbols(frames, count);
    CHECK(count > 2 && count < COUNT(frames));
    CHECK(strstr(names[0], "innermost_frame") && strstr(names[1], "enclosing_frame"));
    free(names);
}

DISTINCT void enclosing_frame(int thread) {
    if (thread > 0) innermost_frame();
    work(1);
}

static void frames(void) {
#pragma omp parallel num_threads(8)
    {
#pragma omp barrier
        enclosing_frame(omp_get_thread_num());
#pragma omp barrier
        work(1);
    }
}

SCENARIOS(SCENARIO(fork_and_exec), SCENARIO(exec_inherits), SCENARIO(fork_beside_regions),
          SCENARIO(signal_handlers), SCENARIO(awaited_signal), SCENARIO(profiler), SCENARIO(frames))
