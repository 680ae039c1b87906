/* The atomic operations that Intel's compilers and MKL call. They are in C because Rust has neither
 * long double nor complex types. A value that the processor cannot exchange takes the lock of the
 * atomic construct. */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

void __kmpc_atomic_start(void);
void __kmpc_atomic_end(void);

/* Every entry point begins with a source location and a thread number, which are not needed. */
#define CALLER void *location __attribute__((unused)), int thread __attribute__((unused))

#define EXCHANGE_AS(bits) \
    case bits / 8: { \
        uint##bits##_t seen, next; \
        memcpy(&seen, expected, sizeof seen); \
        memcpy(&next, desired, sizeof next); \
        uint##bits##_t found = __sync_val_compare_and_swap((uint##bits##_t *)place, seen, next); \
        memcpy(expected, &found, sizeof found); \
        return found == seen; \
    }

#ifdef __GCC_HAVE_SYNC_COMPARE_AND_SWAP_16
typedef unsigned __int128 uint128_t;
#endif

/* Compares bytes. On failure, `expected` gets what was found. */
static inline bool exchange(size_t size, void *place, void *expected, const void *desired) {
    switch ((uintptr_t)place % size == 0 ? size : 0) {
        EXCHANGE_AS(8)
        EXCHANGE_AS(16)
        EXCHANGE_AS(32)
        EXCHANGE_AS(64)
#ifdef __GCC_HAVE_SYNC_COMPARE_AND_SWAP_16
        EXCHANGE_AS(128)
#endif
    }
    __kmpc_atomic_start();
    bool is_equal = memcmp(place, expected, size) == 0;
    memcpy(is_equal ? place : expected, is_equal ? desired : place, size);
    __kmpc_atomic_end();
    return is_equal;
}

/* libatomic's generic functions, which libiomp5 supplies and MKL counts on. */
bool shim_libomp_atomic_compare_exchange(size_t size, void *place, void *expected, void *desired) {
    return exchange(size, place, expected, desired);
}

void shim_libomp_atomic_load(size_t size, void *place, void *result) {
    if (size == 8 && (uintptr_t)place % 8 == 0) {
        uint64_t value = __atomic_load_n((uint64_t *)place, __ATOMIC_SEQ_CST);
        memcpy(result, &value, 8);
        return;
    }
    /* A guess that is wrong is corrected, and one that is right changes nothing. */
    memcpy(result, place, size);
    exchange(size, place, result, result);
}

void shim_libomp_atomic_store(size_t size, void *place, void *value) {
    char seen[size];
    memcpy(seen, place, size);
    while (!exchange(size, place, seen, value)) {}
}

/* Sets *place to `result`, an expression of `old`. Both are kept as bytes, because copying a long
 * double loses its padding, which `exchange` compares. */
#define UPDATE(type, result) \
    union { type value; char bytes[sizeof(type)]; } before, after; \
    memcpy(before.bytes, place, sizeof(type)); \
    do { \
        type old __attribute__((unused)) = before.value; \
        memset(after.bytes, 0, sizeof(type)); \
        after.value = (result); \
    } while (!exchange(sizeof(type), place, before.bytes, after.bytes))

#define PLAIN(name, type, operand, result) \
    void __kmpc_atomic_##name(CALLER, type *place, operand value) { UPDATE(type, result); }

/* These give a value back. A float complex goes through a pointer. */
#define RETURNING(name, type, result) \
    type __kmpc_atomic_##name(CALLER, type *place, type value, int wants_new) { \
        UPDATE(type, result); \
        return wants_new ? after.value : before.value; \
    }
#define STORING(name, type, result) \
    void __kmpc_atomic_##name(CALLER, type *place, type value, type *out, int wants_new) { \
        UPDATE(type, result); \
        *out = wants_new ? after.value : before.value; \
    }
#define SWAP_RETURNING(kind, type) \
    type __kmpc_atomic_##kind##_swp(CALLER, type *place, type value) { \
        UPDATE(type, value); \
        return before.value; \
    }
#define SWAP_STORING(kind, type) \
    void __kmpc_atomic_##kind##_swp(CALLER, type *place, type value, type *out) { \
        UPDATE(type, value); \
        *out = before.value; \
    }

#define OPERATION(kind, type, CAPTURE, name, result) \
    PLAIN(kind##_##name, type, type, result) \
    CAPTURE(kind##_##name##_cpt, type, result)

/* An operation whose operands do not commute. */
#define BOTH_WAYS(kind, type, CAPTURE, name, operator) \
    OPERATION(kind, type, CAPTURE, name, old operator value) \
    PLAIN(kind##_##name##_rev, type, type, value operator old) \
    CAPTURE(kind##_##name##_cpt_rev, type, value operator old)

#define NUMBER(kind, type, CAPTURE) \
    OPERATION(kind, type, CAPTURE, add, old + value) \
    OPERATION(kind, type, CAPTURE, mul, old * value) \
    BOTH_WAYS(kind, type, CAPTURE, sub, -) \
    BOTH_WAYS(kind, type, CAPTURE, div, /) \
    PLAIN(kind##_wr, type, type, value) \
    SWAP_##CAPTURE(kind, type) \
    type __kmpc_atomic_##kind##_rd(CALLER, type *place) { \
        type value; \
        shim_libomp_atomic_load(sizeof value, place, &value); \
        return value; \
    }

#define REAL(kind, type) \
    NUMBER(kind, type, RETURNING) \
    OPERATION(kind, type, RETURNING, min, value < old ? value : old) \
    OPERATION(kind, type, RETURNING, max, value > old ? value : old)

#define INTEGER(bytes, type) \
    REAL(fixed##bytes, type) \
    OPERATION(fixed##bytes, type, RETURNING, andb, old & value) \
    OPERATION(fixed##bytes, type, RETURNING, orb, old | value) \
    OPERATION(fixed##bytes, type, RETURNING, xor, old ^ value) \
    OPERATION(fixed##bytes, type, RETURNING, andl, old && value) \
    OPERATION(fixed##bytes, type, RETURNING, orl, old || value) \
    OPERATION(fixed##bytes, type, RETURNING, eqv, ~(old ^ value)) \
    OPERATION(fixed##bytes, type, RETURNING, neqv, old ^ value) \
    BOTH_WAYS(fixed##bytes, type, RETURNING, shl, <<) \
    BOTH_WAYS(fixed##bytes, type, RETURNING, shr, >>) \
    BOTH_WAYS(fixed##bytes##u, u##type, RETURNING, shr, >>) \
    BOTH_WAYS(fixed##bytes##u, u##type, RETURNING, div, /) \
    PLAIN(fixed##bytes##_mul_float8, type, double, old * value) \
    PLAIN(fixed##bytes##_div_float8, type, double, old / value) \
    type __kmpc_atomic_val_##bytes##_cas(CALLER, type *place, type expected, type desired) { \
        exchange(bytes, place, &expected, &desired); \
        return expected; \
    } \
    bool __kmpc_atomic_bool_##bytes##_cas(CALLER, type *place, type expected, type desired) { \
        return exchange(bytes, place, &expected, &desired); \
    } \
    /* Returns the old value, and captures the new one. */ \
    type __kmpc_atomic_val_##bytes##_cas_cpt(CALLER, type *place, type expected, type desired, type *out) { \
        *out = exchange(bytes, place, &expected, &desired) ? desired : expected; \
        return expected; \
    } \
    /* Captures the old value only on failure. */ \
    bool __kmpc_atomic_bool_##bytes##_cas_cpt(CALLER, type *place, type expected, type desired, type *out) { \
        if (exchange(bytes, place, &expected, &desired)) return true; \
        *out = expected; \
        return false; \
    }

#define WIDER(kind, type, wide_kind, wide) \
    PLAIN(kind##_add_##wide_kind, type, wide, old + value) \
    PLAIN(kind##_sub_##wide_kind, type, wide, old - value) \
    PLAIN(kind##_mul_##wide_kind, type, wide, old * value) \
    PLAIN(kind##_div_##wide_kind, type, wide, old / value)

/* Any operation on that many bytes. */
#define ANY(bytes) \
    void __kmpc_atomic_##bytes(CALLER, void *place, void *value, void (*operate)(void *, void *, void *)) { \
        _Alignas(32) char before[32], after[32]; \
        memcpy(before, place, bytes); \
        do operate(after, before, value); \
        while (!exchange(bytes, place, before, after)); \
    }

INTEGER(1, int8_t)
INTEGER(2, int16_t)
INTEGER(4, int32_t)
INTEGER(8, int64_t)
REAL(float4, float)
REAL(float8, double)
REAL(float10, long double)
NUMBER(cmplx4, float _Complex, STORING)
NUMBER(cmplx8, double _Complex, RETURNING)
NUMBER(cmplx10, long double _Complex, RETURNING)
WIDER(float4, float, float8, double)
WIDER(cmplx4, float _Complex, cmplx8, double _Complex)
ANY(1)
ANY(2)
ANY(4)
ANY(8)
ANY(16)
ANY(32)

/* These sizes name long double and its complex form, whose padding `operate` may touch. */
#define PADDED(bytes) \
    void __kmpc_atomic_##bytes(CALLER, void *place, void *value, void (*operate)(void *, void *, void *)) { \
        __kmpc_atomic_start(); \
        operate(place, place, value); \
        __kmpc_atomic_end(); \
    }

PADDED(10)
PADDED(20)
