// Built with -fnoopenmp-use-tls, so that the runtime makes and destroys the copies.
#include <atomic>
#include <cassert>
#include <omp.h>
#include <thread>

static std::atomic<int> live;

struct Counted {
    Counted *self = this;
    int value = 7;
    Counted() { live++; }
    Counted &operator=(const Counted &other) { return value = other.value, *this; }
    ~Counted() { live--; }
};

static Counted object;
static int plain[3] = {1, 2, 0};
#pragma omp threadprivate(object, plain)

static void use() {
#pragma omp parallel num_threads(4)
    {
        assert(object.self == &object && object.value == 7 && plain[1] == 2 && plain[2] == 0);
        plain[2] = omp_get_thread_num();
#pragma omp barrier
        assert(plain[2] == omp_get_thread_num());
    }
    object.value = 9;
#pragma omp parallel num_threads(4) copyin(object)
    assert(object.value == 9 && plain[2] == omp_get_thread_num());
}

int main() {
    use();
    assert(live == 4);
    std::thread([] { assert(object.value == 7 && live == 5); }).join();
    assert(live == 4);
}
