/* What BT-MZ needs besides, when its Rust is instrumented for GCC's ThreadSanitizer. */
#include <pthread.h>
#include <string.h>

/* GCC 12's sanitizer has only the C library's names for these. */
void *__tsan_memcpy(void *to, const void *from, size_t size) { return memcpy(to, from, size); }
void *__tsan_memmove(void *to, const void *from, size_t size) { return memmove(to, from, size); }
void *__tsan_memset(void *to, int byte, size_t size) { return memset(to, byte, size); }

struct share {
    const int *zones;
    int count, load;
};
struct share __real_bt_share(const void *run, int thread, int threads);

/* The first thread shares out the zones under a OnceLock, whose code is in Rust's own library and is
   not instrumented. This lock, taken once at the start, shows the sanitizer the same order. */
struct share __wrap_bt_share(const void *run, int thread, int threads) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    const struct share share = __real_bt_share(run, thread, threads);
    pthread_mutex_unlock(&lock);
    return share;
}
