/* What the benchmark programs share: a table of cases, and one way to time and report them. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stdbool.h>
#include <stddef.h>

/* The measured part of one call of a case; setting up and checking are left out. */
struct timing {
    double seconds;
    double operations;
};

struct bench_case {
    const char *name;
    struct timing (*run)(long size);
    long size; /* a grain or a count, or REPEATED */
};

/* The size is a number of repetitions, which the harness fits to the runtime's speed. */
enum { REPEATED = 0 };

/* Set by --check: cases shrink their problem, since only the result matters. */
extern bool quick;

/* Parses the command line, then prints `runtime PATH` and one `NAME TIME ns` line per case. */
int run_cases(int argc, char **argv, const struct bench_case *cases, size_t count);
#define RUN_CASES(argc, argv, cases) run_cases(argc, argv, cases, sizeof cases / sizeof *cases)

/* Prints the path of the library that serves this process's parallel regions. */
void print_runtime(void);

double now(void);
struct timing since(double start, double operations);

/* Zeroed memory that has been touched, so that no page fault lands in the measured part. */
void *allocate(size_t count, size_t size);

/* `steps` dependent multiplications from `seed`: work that a compiler cannot shorten. */
unsigned long churn(unsigned long seed, long steps);

_Noreturn void check_failed(const char *condition, const char *file, int line);
#define CHECK(condition) ((condition) ? (void)0 : check_failed(#condition, __FILE__, __LINE__))

#endif
