/* Usage: PROGRAM NAME flat|crowded|nested
 * Runs one program of the corpus. With no argument, lists them. */
#include "pair.h"
#include <sched.h>

/* The crowd is too large for a reduction to go one thread at a time. */
enum { FLAT = 2, CROWDED = 7, OUTER = 2, INNER = 3, MOST_PROGRAMS = 128 };

struct cues {
    atomic_int posts, arrivals, held;
};

static int advance(atomic_int *count) { return atomic_fetch_add_explicit(count, 1, memory_order_relaxed); }

static void reach(atomic_int *count, int goal) {
    /* Two members that had one pthread's identity in turn would be one thread to the sanitizer. */
    CHECK(is_own_kernel_thread());
    while (atomic_load_explicit(count, memory_order_relaxed) < goal) sched_yield();
}

void post(struct cues *cues) { advance(&cues->posts); }
void await(struct cues *cues, int posts) { reach(&cues->posts, posts); }
void await_turn(struct cues *cues) { await(cues, omp_get_thread_num()); }

void meet(struct cues *cues) {
    int size = omp_get_num_threads();
    reach(&cues->arrivals, (advance(&cues->arrivals) / size + 1) * size);
}

void hold_others(struct cues *cues) {
    int others = omp_get_num_threads() - 1;
    await(cues, 1);
    for (int i = 0; i < others; i++) {
#pragma omp task
        advance(&cues->held), await(cues, 2);
    }
    reach(&cues->held, others);
}

void watch(const void *start, size_t size) { printf("%p %zu\n", start, size); }

static struct program {
    char name[64];
    void (*run)(struct cues *);
    bool has_twin;
} programs[MOST_PROGRAMS];
static int count;

void enlist(const char *name, void (*run)(struct cues *), bool has_twin) {
    CHECK(count < MOST_PROGRAMS && strlen(name) < sizeof programs->name);
    programs[count] = (struct program){.run = run, .has_twin = has_twin};
    strcpy(programs[count++].name, name);
}

/* Fortran has no constructors. */
__attribute__((weak)) void enlist_fortran(void) {}

static void run(const struct program *program, int threads) {
    struct cues cues = {0};
    omp_set_num_threads(threads);
    program->run(&cues);
}

int main(int argc, char **argv) {
    enlist_fortran();
    omp_set_max_active_levels(4);
    for (const struct program *program = programs; program < programs + count; program++) {
        if (argc == 1) printf("%s %s\n", program->name, program->has_twin ? "pair" : "alone");
        if (argc != 3 || strcmp(argv[1], program->name)) continue;
        if (!strcmp(argv[2], "flat")) return run(program, FLAT), 0;
        if (!strcmp(argv[2], "crowded")) return run(program, CROWDED), 0;
        if (strcmp(argv[2], "nested")) break;
#pragma omp parallel num_threads(OUTER)
        run(program, INNER);
        return 0;
    }
    if (argc > 1) fprintf(stderr, "usage: %s [NAME flat|crowded|nested]\n", argv[0]);
    return argc > 1 ? 64 : 0;
}
