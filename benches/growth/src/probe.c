/* Sees every atomic access of the program: LLVM's `tsan` pass turns each into a call of one of these
   functions. Threads are kernel threads, since the TLS in place may be anyone's. */
#define _GNU_SOURCE
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { THREADS = 1 << 12, LINES = 1 << 17, STEPS = 32, ACQUIRE = 2 };

/* As in probe.rs. */
struct counts {
    uint32_t locks, lines, readers;
};

static struct thread {
    uintptr_t id;
    struct counts counts[STEPS];
    bool is_monitor;
    /* For each line, one more than the last step that touched it, and the write that it last saw. */
    struct { uint8_t step, write; } seen[LINES];
} threads[THREADS];

static struct line {
    uintptr_t id;
    struct thread *writer, *locker;
    uint32_t writes, readers;
    int step;
} lines[LINES];

/* One more than the step that is being counted, or 0. */
static int step;
static bool is_on;

/* Finds or adds an entry of a table whose entries begin with their id. */
static void *entry(void *table, size_t size, size_t count, uintptr_t id, size_t start) {
    for (size_t tries = 0; tries < count; tries++) {
        uintptr_t *at = (uintptr_t *)((char *)table + (start + tries) % count * size), found = 0;
        if (*at == id || __atomic_compare_exchange_n(at, &found, id, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST) || found == id)
            return at;
    }
    abort();
}

static void note(const volatile void *address, bool writes, bool locks) {
    if (!__atomic_load_n(&is_on, __ATOMIC_RELAXED)) return;
    uintptr_t id = gettid(), number = (uintptr_t)address / 64;
    struct thread *me = entry(threads, sizeof *threads, THREADS, id, id);
    struct line *line = entry(lines, sizeof *lines, LINES, number, number);
    int now = __atomic_load_n(&step, __ATOMIC_RELAXED);
    struct counts unused = {0}, *counts = now ? &me->counts[now - 1] : &unused;
    typeof(*me->seen) *seen = &me->seen[line - lines];

    if (now && !counts->lines) {
        char name[16];
        me->is_monitor = !prctl(PR_GET_NAME, name) && !strcmp(name, "marcel-monitor");
    }
    if (line->writer != me && seen->step != now) counts->lines++, seen->step = now;
    if (line->step != now) line->step = now, line->readers = 0;
    if (seen->write != (uint8_t)line->writes) {
        uint32_t readers = __atomic_add_fetch(&line->readers, 1, __ATOMIC_RELAXED);
        if (readers > counts->readers) counts->readers = readers;
    }
    if (locks) counts->locks += line->locker && line->locker != me, line->locker = me;
    if (writes) line->writer = me, line->readers = 0, line->writes++;
    seen->write = line->writes;
}

void probe_start(void) { __atomic_store_n(&is_on, true, __ATOMIC_SEQ_CST); }

void probe_step(int next) {
    if (next > STEPS) abort();
    __atomic_store_n(&step, next, __ATOMIC_SEQ_CST);
}

/* Returns false past the last thread. */
bool probe_read(int thread, int of_step, struct counts *counts, bool *is_monitor) {
    if (thread >= THREADS) return false;
    *counts = threads[thread].counts[of_step - 1], *is_monitor = threads[thread].is_monitor;
    return true;
}

#define UPDATE(bits, name, builtin)                                                               \
    uint##bits##_t __tsan_atomic##bits##_##name(volatile uint##bits##_t *at, uint##bits##_t value) { \
        return note(at, true, false), __atomic_##builtin(at, value, __ATOMIC_SEQ_CST);            \
    }

/* Marcel's locks and the standard library's are taken by an exchange of 0 for 1 that only acquires. */
#define ACCESSES(bits)                                                                            \
    uint##bits##_t __tsan_atomic##bits##_load(const volatile uint##bits##_t *at) {                \
        return note(at, false, false), __atomic_load_n(at, __ATOMIC_SEQ_CST);                     \
    }                                                                                             \
    void __tsan_atomic##bits##_store(volatile uint##bits##_t *at, uint##bits##_t value) {         \
        note(at, true, false), __atomic_store_n(at, value, __ATOMIC_SEQ_CST);                     \
    }                                                                                             \
    uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(volatile uint##bits##_t *at,        \
            uint##bits##_t old, uint##bits##_t new, int order) {                                  \
        note(at, true, old == 0 && new == 1 && order == ACQUIRE);                                 \
        return __sync_val_compare_and_swap(at, old, new);                                         \
    }                                                                                             \
    UPDATE(bits, exchange, exchange_n)                                                            \
    UPDATE(bits, fetch_add, fetch_add)                                                            \
    UPDATE(bits, fetch_sub, fetch_sub)                                                            \
    UPDATE(bits, fetch_and, fetch_and)                                                            \
    UPDATE(bits, fetch_or, fetch_or)                                                              \
    UPDATE(bits, fetch_xor, fetch_xor)

ACCESSES(8)
ACCESSES(16)
ACCESSES(32)
ACCESSES(64)

void __tsan_atomic_thread_fence(void) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }
void __tsan_atomic_signal_fence(void) {}
