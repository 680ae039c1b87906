/* Devices, target regions and allocators as GCC 13 and later use them. */
#include "check.h"

enum { INITIAL_DEVICE = -1, INVALID_DEVICE = -4 };

void GOMP_target_ext(int, void (*)(void *), size_t, void **, size_t *, unsigned short *, unsigned,
                     void **, void **);

/* Like a Fortran array descriptor. */
struct array {
    int *data;
    long length;
};

static int sum_in_region;

static void overwrite(void *addresses) {
    struct array *array = *(void **)addresses;
    for (int i = 0; i < array->length; i++) sum_in_region += array->data[i], array->data[i] = -7;
}

/* What gfortran makes of `target firstprivate` on an allocatable array, with and without nowait. */
static void firstprivate_array(void) {
    enum { FIRSTPRIVATE = 12, ATTACH = 0x50 };
    int data[] = {1, 2, 3};
    struct array array = {data, 3};
#pragma omp parallel num_threads(2)
#pragma omp single
    for (unsigned nowait = 0; nowait < 2; nowait++) {
        void *addresses[] = {&array, data, &addresses[0]};
        size_t sizes[] = {sizeof array, sizeof data, 0};
        unsigned short kinds[] = {3 << 8 | FIRSTPRIVATE, 2 << 8 | FIRSTPRIVATE, 3 << 8 | ATTACH};
        GOMP_target_ext(-1, overwrite, 3, addresses, sizes, kinds, nowait, NULL, NULL);
#pragma omp taskwait
    }
    COMPARE(sum_in_region, ==, 2 * 6);
    CHECK(array.data == data && data[0] == 1 && data[2] == 3);
}

/* Prints the default device, and then whether a region ran on it. */
static void offload(void) {
    int ran = 0;
    printf("%d ", omp_get_default_device());
#pragma omp target map(from : ran)
    ran = 1;
    printf("%d", ran);
}

static void offload_to_initial(void) { omp_set_default_device(INITIAL_DEVICE), offload(); }

static void offload_to_invalid(void) { omp_set_default_device(INVALID_DEVICE), offload(); }

/* OMP_ALLOCATOR asks for an alignment of 512, a pool of 4000 bytes and no fallback. */
static void default_allocator(void) {
    void *block = omp_alloc(2000, omp_null_allocator);
    CHECK(block && (uintptr_t)block % 512 == 0);
    CHECK(!omp_alloc(2000, omp_null_allocator));
    omp_allocator_handle_t fast = omp_init_allocator(omp_high_bw_mem_space, 0, NULL);
    CHECK(fast != omp_null_allocator && omp_alloc(8, fast));
}

SCENARIOS(SCENARIO(firstprivate_array), SCENARIO(offload), SCENARIO(offload_to_initial),
          SCENARIO(offload_to_invalid), SCENARIO(default_allocator))
