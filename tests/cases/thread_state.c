/* Thread-local data, errno and both floating-point controls stay with their OpenMP thread. */
#include "check.h"
#include <fenv.h>
#include <xmmintrin.h>

static int kept = -1;
#pragma omp threadprivate(kept)

static void hold_state(int id) {
    const int modes[] = {FE_TONEAREST, FE_DOWNWARD, FE_UPWARD, FE_TOWARDZERO};
    fenv_t before;
    fegetenv(&before);
    fesetround(modes[id % 4]);
    _MM_SET_FLUSH_ZERO_MODE(id % 3 ? _MM_FLUSH_ZERO_ON : _MM_FLUSH_ZERO_OFF);
    unsigned control = _mm_getcsr() & ~_MM_EXCEPT_MASK;
    int outer = kept;
    errno = kept = id;
    for (int round = 0; round < 50; round++) {
#pragma omp barrier
        COMPARE(kept, ==, id);
        COMPARE(fegetround(), ==, modes[id % 4]);
        COMPARE(_mm_getcsr() & ~_MM_EXCEPT_MASK, ==, control);
        /* The runtime's own system calls may set errno, but no other thread's value may show. */
        CHECK(errno == id || errno < 1000);
    }
    kept = outer;
    fesetenv(&before);
}

int main(void) {
    omp_set_max_active_levels(2);
    for (int region = 0; region < 3; region++) {
#pragma omp parallel num_threads(12)
        {
            int me = omp_get_thread_num();
            if (region > 0) COMPARE(kept, ==, me);
            kept = me;
#pragma omp parallel num_threads(3)
            hold_state(1000 + 3 * me + omp_get_thread_num());
        }
    }
}
