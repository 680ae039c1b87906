/* The entry points that only Intel's compilers and MKL call, and the kmp_* routines. All but the
   last two scenarios pass on libomp too. */
#include "check.h"
#include <complex.h>

#define CALLER void *location, int thread
#define HERE &location, __kmpc_global_thread_num(&location)

static struct { int words[4]; const char *source; } location = {{0, 2}, ";file;function;1;1;;"};

int __kmpc_global_thread_num(void *location);
void __kmpc_dist_for_static_init_4(CALLER, int schedule, int *has_last, int *first, int *last,
                                   int *teams_last, int *stride, int step, int chunk);
void __kmpc_team_static_init_4(CALLER, int *has_last, int *first, int *last, int *stride, int step, int chunk);
void __kmpc_dist_dispatch_init_4(CALLER, int schedule, int *has_last, int first, int last, int step, int chunk);
int __kmpc_dispatch_next_4(CALLER, int *is_last, int *first, int *last, int *step);

enum { BLOCKS = 34, DYNAMIC = 35 };

/* Each of three ways to share 90, 87, ..., 0 among teams visits every value once. */
static void loops_over_teams(void) {
    static atomic_int visits[91], lasts;
#pragma omp teams num_teams(3) thread_limit(2)
#pragma omp parallel num_threads(2)
    {
        int has_last = 0, is_last, first = 90, last = 0, teams_last, stride;
        __kmpc_dist_for_static_init_4(HERE, BLOCKS, &has_last, &first, &last, &teams_last, &stride, -3, 1);
        for (int i = first; i >= last; i -= 3) visits[i]++;
        CHECK(last >= teams_last);
        lasts += has_last;

        __kmpc_dist_dispatch_init_4(HERE, DYNAMIC, &has_last, 90, 0, -3, 2);
        while (__kmpc_dispatch_next_4(HERE, &is_last, &first, &last, &stride)) {
            for (int i = first; i >= last; i += stride) visits[i]++;
            lasts += has_last && is_last;
        }

        if (omp_get_thread_num() == 0) {
            first = 90, last = 0;
            __kmpc_team_static_init_4(HERE, &has_last, &first, &last, &stride, -3, 4);
            for (; first >= 0; first += stride, last += stride)
                for (int i = first; i >= last && i >= 0; i -= 3) visits[i]++;
            lasts += has_last;
        }
    }
    for (int i = 0; i <= 90; i++) COMPARE(visits[i], ==, i % 3 ? 0 : 3);
    COMPARE(lasts, ==, 3);
}

int __kmpc_sections_init(CALLER), __kmpc_next_section(CALLER, int count);
void __kmpc_end_sections(CALLER), __kmpc_end_single(CALLER), __kmpc_end_barrier_master(CALLER);
int __kmpc_single(CALLER), __kmpc_barrier_master(CALLER);
void *__kmpc_copyprivate_light(CALLER, void *data);
void __kmpc_init_nest_lock(CALLER, void **), __kmpc_set_nest_lock(CALLER, void **);
void __kmpc_unset_nest_lock(CALLER, void **), __kmpc_destroy_nest_lock(CALLER, void **);
int __kmpc_test_nest_lock(CALLER, void **);

static void team_constructs(void) {
    atomic_int sections[7] = {0}, arrived = 0;
    int seen = 0, locked = 0;
    void *lock;
    __kmpc_init_nest_lock(HERE, &lock);
#pragma omp parallel num_threads(3)
    {
        __kmpc_sections_init(HERE);
        for (int next; (next = __kmpc_next_section(HERE, 7)) < 7;) sections[next]++;
        __kmpc_end_sections(HERE);

        int own = 42, has_won = __kmpc_single(HERE);
        if (has_won) __kmpc_end_single(HERE);
        else own = 0;
        COMPARE(*(int *)__kmpc_copyprivate_light(HERE, has_won ? &own : NULL), ==, 42);

        arrived++;
        if (__kmpc_barrier_master(HERE)) {
            seen = arrived;
            __kmpc_end_barrier_master(HERE);
        }
        COMPARE(seen, ==, 3);

        __kmpc_set_nest_lock(HERE, &lock);
        locked += __kmpc_test_nest_lock(HERE, &lock);
        __kmpc_unset_nest_lock(HERE, &lock);
        __kmpc_unset_nest_lock(HERE, &lock);
    }
    __kmpc_destroy_nest_lock(HERE, &lock);
    COMPARE(locked, ==, 6);
    for (int i = 0; i < 7; i++) COMPARE(sections[i], ==, 1);
}

void __kmpc_atomic_fixed1_add(CALLER, int8_t *, int8_t), __kmpc_atomic_float8_add(CALLER, double *, double);
void __kmpc_atomic_float10_sub(CALLER, long double *, long double);
void __kmpc_atomic_cmplx8_add(CALLER, double complex *, double complex);
void __kmpc_atomic_cmplx10_add(CALLER, long double complex *, long double complex);
void __kmpc_atomic_fixed8_max(CALLER, int64_t *, int64_t), __kmpc_atomic_fixed4_div_float8(CALLER, int *, double);
int __kmpc_atomic_fixed4_sub_cpt_rev(CALLER, int *, int, int wants_new), __kmpc_atomic_fixed4_swp(CALLER, int *, int);
unsigned __kmpc_atomic_fixed4u_shr_cpt(CALLER, unsigned *, unsigned, int wants_new);
void __kmpc_atomic_cmplx4_mul_cpt(CALLER, float complex *, float complex, float complex *out, int wants_new);
double complex __kmpc_atomic_cmplx8_rd(CALLER, double complex *);
void __kmpc_atomic_32(CALLER, void *, void *, void (*)(void *, void *, void *));

static void add_four(void *out, void *left, void *right) {
    for (int i = 0; i < 4; i++) ((long *)out)[i] = ((long *)left)[i] + ((long *)right)[i];
}

static void atomics(void) {
    enum { TIMES = 20000 };
    int8_t byte = 0;
    int64_t most = -1;
    double real = 0;
    long double wide = 0;
    double complex pair = 0;
    long double complex wide_pair = 0;
    long four[4] = {0}, steps[4] = {1, 2, 3, 4};
#pragma omp parallel for num_threads(4)
    for (int i = 0; i < TIMES; i++) {
        __kmpc_atomic_fixed1_add(HERE, &byte, 1);
        __kmpc_atomic_fixed8_max(HERE, &most, i);
        __kmpc_atomic_float8_add(HERE, &real, 0.5);
        __kmpc_atomic_float10_sub(HERE, &wide, 1);
        __kmpc_atomic_cmplx8_add(HERE, &pair, 1 + 2 * I);
        __kmpc_atomic_cmplx10_add(HERE, &wide_pair, I);
        __kmpc_atomic_32(HERE, four, steps, add_four);
    }
    CHECK(byte == (int8_t)TIMES && most == TIMES - 1 && real == TIMES / 2 && wide == -TIMES);
    CHECK(__kmpc_atomic_cmplx8_rd(HERE, &pair) == TIMES + 2 * TIMES * I && wide_pair == TIMES * I);
    CHECK(four[0] == TIMES && four[3] == 4 * TIMES);

    int number = 3;
    unsigned bits = 1u << 31;
    float complex factor = I, before;
    COMPARE(__kmpc_atomic_fixed4_sub_cpt_rev(HERE, &number, 10, 1), ==, 7);
    __kmpc_atomic_fixed4_div_float8(HERE, &number, 0.5);
    COMPARE(__kmpc_atomic_fixed4_swp(HERE, &number, 0), ==, 14);
    CHECK(__kmpc_atomic_fixed4u_shr_cpt(HERE, &bits, 30, 0) == 1u << 31 && bits == 2);
    __kmpc_atomic_cmplx4_mul_cpt(HERE, &factor, I, &before, 0);
    CHECK(before == I && factor == -1);
}

struct bounds {
    int bound_type, variable_type, comparison, outer;
    int64_t first, first_factor, last, last_factor, step;
    uint64_t count;
};
enum { INT32 = 5, AT_MOST = 0, BELOW = 3, ABOVE = 4 };
uint64_t __kmpc_process_loop_nest_rectang(CALLER, struct bounds *, int depth);
void __kmpc_calc_original_ivs_rectang(void *location, uint64_t iteration, struct bounds *, int64_t *values, int depth);
int __kmpc_for_collapsed_init(CALLER, struct bounds *, struct bounds *chunk, int depth, int *has_last);

static void collapsed_nests(void) {
    struct bounds box[] = {{INT32, INT32, BELOW, 0, -2, 0, 5, 0, 2, 0}, {INT32, INT32, ABOVE, 0, 9, 0, 0, 0, -3, 0}};
    int64_t values[2];
    COMPARE(__kmpc_process_loop_nest_rectang(HERE, box, 2), ==, 4 * 3);
    __kmpc_calc_original_ivs_rectang(&location, 7, box, values, 2);
    CHECK((int)values[0] == 2 && (int)values[1] == 6);

    /* for (i = 0; i <= 9; i++) for (j = 3; j < i; j++) */
    static atomic_int visits[10][10], lasts;
#pragma omp parallel num_threads(4)
    {
        struct bounds nest[] = {{INT32, INT32, AT_MOST, 0, 0, 0, 9, 0, 1, 0}, {INT32, INT32, BELOW, 0, 3, 0, 0, 1, 1, 0}};
        struct bounds chunk[2];
        int has_last = 0;
        if (__kmpc_for_collapsed_init(HERE, nest, chunk, 2, &has_last)) {
            int from = 10 * (int)chunk[0].first + (int)chunk[1].first, to = 10 * (int)chunk[0].last + (int)chunk[1].last;
            for (int at = from; at <= to; at++) visits[at / 10][at % 10]++;
            lasts += has_last;
        }
    }
    for (int i = 0; i <= 9; i++)
        for (int j = 3; j < i; j++) COMPARE(visits[i][j], ==, 1);
    COMPARE(lasts, ==, 1);
}

static void affinity_masks(void) {
    kmp_affinity_mask_t whole, one;
    int cpu = sched_getcpu();
    cpu_set_t now;
    kmp_create_affinity_mask(&whole);
    kmp_create_affinity_mask(&one);
    CHECK(kmp_get_affinity(&whole) == 0 && kmp_get_affinity_mask_proc(cpu, &whole) == 1);
    COMPARE(kmp_set_affinity_mask_proc(kmp_get_affinity_max_proc(), &one), ==, -1);
    CHECK(kmp_set_affinity_mask_proc(cpu, &one) == 0 && kmp_set_affinity(&one) == 0);
    CHECK(!sched_getaffinity(0, sizeof now, &now) && CPU_COUNT(&now) == 1 && CPU_ISSET(cpu, &now));
    CHECK(kmp_unset_affinity_mask_proc(cpu, &one) == 0 && kmp_get_affinity_mask_proc(cpu, &one) == 0);
    CHECK(kmp_set_affinity(&whole) == 0);
    kmp_destroy_affinity_mask(&one);
    kmp_destroy_affinity_mask(&whole);
}

static size_t member_stack(void) {
    size_t size = 0;
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1) {
        pthread_attr_t attributes;
        CHECK(!pthread_getattr_np(pthread_self(), &attributes) && !pthread_attr_getstacksize(&attributes, &size));
        pthread_attr_destroy(&attributes);
    }
    return size;
}

static void settings_by_routine(void) {
    kmp_set_stacksize_s(48 << 20);
    kmp_set_defaults("OMP_NUM_THREADS=3|KMP_BLOCKTIME=7");
    CHECK(kmp_get_blocktime() == 7 && omp_get_max_threads() == 3 && kmp_get_stacksize_s() >= 48 << 20);
    COMPARE(member_stack(), >=, 47 << 20);
    kmp_set_blocktime(0);
    COMPARE(kmp_get_blocktime(), ==, 0);
    kmp_set_library_serial();
    CHECK(kmp_get_library() == 1 && omp_get_max_threads() == 1);
}

static void settings_before_the_first_call(void) {
    setenv("OMP_NUM_THREADS", "5", 1);
    COMPARE(omp_get_max_threads(), ==, 5);
    setenv("OMP_NUM_THREADS", "6", 1);
    COMPARE(team_size(omp_get_max_threads()), ==, 5);
}

/* Clang 14 would merge two such calls, and move them to the start of their function. */
DISTINCT static bool is_close(void) { return omp_get_proc_bind() == omp_proc_bind_close; }

static void binding_by_routine(void) {
    __kmpc_global_thread_num(&location);
    kmp_set_defaults("KMP_AFFINITY=compact");
    CHECK(is_close() && team_size(2) == 2);
    kmp_set_defaults("KMP_AFFINITY=none");
    CHECK(is_close() && team_size(2) == 2);
}

/* Prints what the KMP_* variables decide. */
static void show(void) {
    int size = 0, cpus[64][2];
#pragma omp parallel
    {
        int index = omp_get_thread_num(), place[256];
        CHECK(index < 64 && omp_get_place_num_procs(omp_get_place_num()) <= 256);
        omp_get_place_proc_ids(omp_get_place_num(), place);
        cpus[index][0] = place[0], cpus[index][1] = omp_get_place_num_procs(omp_get_place_num());
#pragma omp master
        size = omp_get_num_threads();
    }
    printf("blocktime %d library %d procs %d stack %zuM threads", kmp_get_blocktime(), kmp_get_library(),
           omp_get_num_procs(), (member_stack() + (1 << 19)) >> 20);
    for (int i = 0; i < size; i++) printf(" %d+%d", cpus[i][0], cpus[i][1]);
}

SCENARIOS(SCENARIO(loops_over_teams), SCENARIO(team_constructs), SCENARIO(atomics), SCENARIO(collapsed_nests),
          SCENARIO(affinity_masks), SCENARIO(settings_by_routine), SCENARIO(settings_before_the_first_call),
          SCENARIO(binding_by_routine), SCENARIO(show))
