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

__attribute__((noinline)) void long_region(void) {
#pragma omp parallel num_threads(2)
    {
#pragma omp barrier
#pragma omp master
        ready();
        while (!is_interrupted) usleep(1000);
    }
}

static struct sigaction replaced;

static void note_and_pass_on(int signal) {
    if (replaced.sa_handler != SIG_DFL) replaced.sa_handler(signal);
    puts("handled"), fflush(stdout);
    note(signal);
}

/* Returns when the trace's handler has taken its place. */
static void set_handler_late(void) {
    struct sigaction action = {.sa_handler = note_and_pass_on};
    sigaction(SIGINT, &action, &replaced);
    while (action.sa_handler == note_and_pass_on) usleep(1000), sigaction(SIGINT, NULL, &action);
}

int main(int, char **argv) {
    if (!strcmp(argv[1], "idle"))
        for (ready();;) pause();
    int is_late = !strcmp(argv[1], "late");
    if (strcmp(argv[1], "default") && !is_late) signal(SIGINT, note), signal(SIGTERM, note);
    for (int call = 0; call < 3; call++) short_region();
    if (is_late) set_handler_late();
    long_region();
    /* As Python does, which runs no exit handler. */
    if (!strcmp(argv[1], "raise") || is_late) signal(is_interrupted, SIG_DFL), raise(is_interrupted);
    short_region();
}
