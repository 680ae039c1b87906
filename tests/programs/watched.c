/* Usage: watched SCENARIO. Says "ready" when it is time for a signal. */
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static volatile sig_atomic_t is_interrupted;

static void note(int signal) { is_interrupted = signal; }

static void ready(void) { puts("ready"), fflush(stdout); }

__attribute__((noinline)) static void short_region(void) {
#pragma omp parallel num_threads(2)
    usleep(1000);
}

__attribute__((noinline)) static void long_region(void) {
#pragma omp parallel num_threads(2)
    {
#pragma omp barrier
#pragma omp master
        ready();
        while (!is_interrupted) usleep(1000);
    }
}

int main(int, char **argv) {
    if (!strcmp(argv[1], "idle"))
        for (ready();;) pause();
    if (strcmp(argv[1], "default")) signal(SIGINT, note), signal(SIGTERM, note);
    for (int call = 0; call < 3; call++) short_region();
    long_region();
    /* As Python does, which runs no exit handler. */
    if (!strcmp(argv[1], "raise")) signal(is_interrupted, SIG_DFL), raise(is_interrupted);
    short_region();
}
