/* What the test programs share. Each program checks itself, and exits with 0 if all is right. */
#ifndef CHECK_H
#define CHECK_H

#include <errno.h>
#include <omp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition), abort()))

/* Like CHECK(left relation right) for integers, but shows both values. */
#define COMPARE(left, relation, right) \
    do { \
        long long left_ = (left), right_ = (right); \
        if (!(left_ relation right_)) { \
            fprintf(stderr, "%s:%d: failed: %s %s %s, with %lld and %lld\n", __FILE__, __LINE__, \
                    #left, #relation, #right, left_, right_); \
            abort(); \
        } \
    } while (0)

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* Keeps a function's frame and name visible. */
#ifdef __clang__
#define DISTINCT __attribute__((noinline, disable_tail_calls))
#else
#define DISTINCT __attribute__((noipa))
#endif

/* The next number of a seeded sequence (SplitMix64, by Steele, Lea and Flood). */
static inline uint64_t next_random(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

static inline int below(uint64_t *state, int bound) { return next_random(state) % bound; }

/* Burns a little time without calling anything. */
static inline void work(long amount) {
    for (long i = 0; i < amount; i++) __asm__ volatile("" ::: "memory");
}

/* A figure of /proc/self/status, such as "Threads:" or "VmHWM:" (in KiB). */
static inline long process_status(const char *label) {
    char line[256];
    long value = -1;
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    while (fgets(line, sizeof line, status))
        if (!strncmp(line, label, strlen(label))) value = atol(line + strlen(label));
    fclose(status);
    CHECK(value >= 0);
    return value;
}

/* Whether the kernel thread under the caller is the pthread whose TLS it has. Linux makes the id of
   a thread's CPU clock from the thread's own. */
static inline bool is_own_kernel_thread(void) {
    pthread_t (*volatile self)(void) = pthread_self; /* not hoisted by the compiler */
    clockid_t clock;
    CHECK(!pthread_getcpuclockid(self(), &clock));
    return ~(clock >> 3) == gettid();
}

#ifdef _OPENMP
/* Opens a region that asks for `threads`, and counts those that meet at its barrier. */
static inline int team_size(int threads) {
    atomic_int met = 0;
#pragma omp parallel num_threads(threads)
    {
        met++;
#pragma omp barrier
        COMPARE(met, ==, omp_get_num_threads());
    }
    return met;
}
#endif

/* Waits for a child process, which must succeed. */
static inline void reap(pid_t child) {
    int status;
    CHECK(child > 0);
    COMPARE(waitpid(child, &status, 0), ==, child);
    COMPARE(status, ==, 0);
}

/* Runs the function that the program's first argument names. */
struct scenario {
    const char *name;
    void (*run)(void);
};
#define SCENARIO(function) {#function, function}
#define SCENARIOS(...) \
    int main(int argc, char **argv) { \
        const struct scenario all[] = {__VA_ARGS__}; \
        for (int i = 0; argc == 2 && i < COUNT(all); i++) \
            if (!strcmp(argv[1], all[i].name)) return all[i].run(), 0; \
        fprintf(stderr, "usage: %s SCENARIO\n", argv[0]); \
        return 64; \
    }

#endif
