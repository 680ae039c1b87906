/* The command line and the timing loop of every benchmark program. */
#include "harness.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char USAGE[] =
    "usage: %s [OPTION...] [CASE...]\n"
    "Times each CASE (by default all) and prints nanoseconds per operation.\n"
    "  --seconds S  how long to measure each case, after a warm-up (default 0.1)\n"
    "  --size N     one call with this many repetitions, without a warm-up\n"
    "  --check      run a small problem once, for its self-check alone\n"
    "  --list       print the names of the cases\n";

static _Noreturn void refuse(const char *program, const char *problem, const char *word) {
    fprintf(stderr, "%s: %s '%s'; try --help or --list\n", program, problem, word);
    exit(2);
}

static double positive(const char *program, const char *text, double least) {
    char *end;
    double value = strtod(text, &end);
    if (*end || !(value >= least && value <= 1e12))
        refuse(program, "expected a positive number, not", text);
    return value;
}

/* Warms the runtime up, and finds a size at which opening the region no longer counts. */
static long warm_up(const struct bench_case *bench, double seconds) {
    long size = bench->size == REPEATED ? 1 : bench->size;
    /* Twice in a row, because a single preemption makes any size look large enough. */
    for (int long_enough = 0; long_enough < 2;) {
        double taken = bench->run(size).seconds;
        if (bench->size != REPEATED || taken > 2 * seconds) break;
        long_enough = taken < seconds / 4 ? 0 : long_enough + 1;
        if (!long_enough) size *= taken < seconds / 64 ? 8 : 2;
    }
    return size;
}

static struct timing measure(const struct bench_case *bench, double seconds) {
    long size = warm_up(bench, seconds);
    struct timing total = {0, 0};
    for (double start = now(); total.operations == 0 || now() - start < seconds;) {
        struct timing call = bench->run(size);
        total.seconds += call.seconds;
        total.operations += call.operations;
    }
    return total;
}

static void report(const struct bench_case *bench, double seconds, long repetitions) {
    if (quick && !repetitions) repetitions = 2;
    struct timing timing = repetitions
                               ? bench->run(bench->size == REPEATED ? repetitions : bench->size)
                               : measure(bench, seconds);
    if (quick)
        printf("%-24s ok\n", bench->name);
    else
        printf("%-24s %14.2f ns\n", bench->name, 1e9 * timing.seconds / timing.operations);
    fflush(stdout);
}

static const struct bench_case *find(const char *program, const char *name,
                                     const struct bench_case *cases, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (strcmp(cases[i].name, name) == 0) return &cases[i];
    refuse(program, "no case is called", name);
}

int run_cases(int argc, char **argv, const struct bench_case *cases, size_t count) {
    static const struct option options[] = {
        {"seconds", required_argument, NULL, 's'}, {"size", required_argument, NULL, 'n'},
        {"check", no_argument, NULL, 'c'},         {"list", no_argument, NULL, 'l'},
        {"help", no_argument, NULL, 'h'},          {NULL, 0, NULL, 0},
    };
    double seconds = 0.1;
    long repetitions = 0;
    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        switch (option) {
        case 's': seconds = positive(argv[0], optarg, 1e-6); break;
        case 'n': repetitions = positive(argv[0], optarg, 1); break;
        case 'c': quick = true; break;
        case 'l':
            for (size_t i = 0; i < count; i++) puts(cases[i].name);
            return 0;
        case 'h': printf(USAGE, argv[0]); return 0;
        default: fprintf(stderr, USAGE, argv[0]); return 2;
        }
    }
    for (int i = optind; i < argc; i++) find(argv[0], argv[i], cases, count);

    print_runtime();
    if (optind == argc)
        for (size_t i = 0; i < count; i++) report(&cases[i], seconds, repetitions);
    for (int i = optind; i < argc; i++)
        report(find(argv[0], argv[i], cases, count), seconds, repetitions);
    return 0;
}
