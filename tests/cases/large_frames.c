/* Every thread, at any level, has a stack of its own as large as a pthread's. */
#include "check.h"

static DISTINCT void fill_and_verify(int mark, size_t words) {
    int frame[words];
    volatile int *cell = frame;
    for (size_t i = 0; i < words; i += 512) cell[i] = mark + i;
#pragma omp barrier
    for (size_t i = 0; i < words; i += 512) COMPARE(cell[i], ==, mark + i);
}

int main(void) {
    pthread_attr_t defaults;
    size_t bytes;
    CHECK(!pthread_getattr_default_np(&defaults) && !pthread_attr_getstacksize(&defaults, &bytes));
    atomic_int marks = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(2)
#pragma omp parallel num_threads(4)
    fill_and_verify(marks++, bytes / sizeof(int) * 9 / 10);
    COMPARE(marks, ==, 8);
}
