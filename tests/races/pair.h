/* A pair is a correct program and, when built with -DTWIN, its twin, which lacks one synchronisation.
 *
 * A twin is reported in every run, because cues put its two accesses on different threads and one
 * after the other. Cues are relaxed atomics, which order nothing for ThreadSanitizer. That
 * remembers four accesses to every 8 bytes, so a racy variable is a long, and has those to itself. */
#ifndef PAIR_H
#define PAIR_H

#include "check.h"

#ifdef TWIN
#define SYNC(...)
#define INSTEAD(...) __VA_ARGS__
#else
/* What the twin lacks, and what it has in its place. */
#define SYNC(...) __VA_ARGS__
#define INSTEAD(...)
#endif

#define OMP(...) PRAGMA(omp __VA_ARGS__)
#define PRAGMA(...) _Pragma(#__VA_ARGS__)

struct cues;

void post(struct cues *);
/* Waits until there have been that many posts. */
void await(struct cues *, int posts);
/* Waits for the whole team. */
void meet(struct cues *);
/* Waits for one post from each member with a lower number. */
void await_turn(struct cues *);
/* Waits for the first post, and then keeps the other members in tasks until the second. So the
   task that posted has ended on another thread, and the next one will run on the caller's. */
void hold_others(struct cues *);

/* Every report on a twin must be about memory that it has named. */
void watch(const void *start, size_t size);
#define WATCH(variable) watch(&(variable), sizeof(variable))

static inline bool is_first(void) { return omp_get_thread_num() == 0; }
static inline bool is_last(void) { return omp_get_thread_num() == omp_get_num_threads() - 1; }

void enlist(const char *name, void (*run)(struct cues *), bool has_twin);

#define PROGRAM(name, has_twin) \
    static void run_##name(struct cues *); \
    __attribute__((constructor)) static void enlist_##name(void) { enlist(#name, run_##name, has_twin); } \
    static void run_##name(__attribute__((unused)) struct cues *cues)

#define PAIR(name) PROGRAM(name, true)
/* A correct program with no twin. */
#define CORRECT(name) PROGRAM(name, false)

#endif
