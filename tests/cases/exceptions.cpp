// Exceptions in flight and thread_local objects stay with their thread across switches.
#include <cstdlib>
#include <exception>
#include <omp.h>
#include <string>

namespace {

void require(bool condition) {
    if (!condition) std::abort();
}

struct WaitsWhileUnwinding {
    ~WaitsWhileUnwinding() {
#pragma omp barrier
        require(std::uncaught_exceptions() == 1);
    }
};

thread_local std::string name(100, '?');

} // namespace

int main() {
#pragma omp parallel num_threads(12)
    for (int round = 0; round < 20; round++) {
        name = "thread " + std::to_string(omp_get_thread_num());
        try {
            try {
                WaitsWhileUnwinding waits;
                throw name;
            } catch (...) {
#pragma omp barrier
                throw;
            }
        } catch (const std::string &caught) {
            require(caught == name && caught == "thread " + std::to_string(omp_get_thread_num()));
        }
    }
}
