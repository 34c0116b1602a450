/* What the core needs from the operating system and the processor. */
#ifndef PYFAST_PLATFORM_H
#define PYFAST_PLATFORM_H

#include <stdint.h>

#include "simd/variant.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <time.h>
#endif

/* Sequentially consistent operations on a word. MSVC keeps C11's behind an experimental flag. */
#ifdef _MSC_VER
#define PF_THREAD_LOCAL __declspec(thread)
typedef volatile LONG64 Atomic;
#define pf_load(word) InterlockedOr64(word, 0)
#define pf_store(word, value) InterlockedExchange64(word, value)
#define pf_fetch_add(word, value) InterlockedExchangeAdd64(word, value)
static inline int pf_replace(Atomic *word, intptr_t expected, intptr_t value) {
    return InterlockedCompareExchange64(word, value, expected) == expected;
}
#else
#include <stdatomic.h>
#define PF_THREAD_LOCAL _Thread_local
typedef atomic_intptr_t Atomic;
#define pf_load atomic_load
#define pf_store atomic_store
#define pf_fetch_add atomic_fetch_add
static inline int pf_replace(Atomic *word, intptr_t expected, intptr_t value) {
    return atomic_compare_exchange_strong(word, &expected, value);
}
#endif

/* Three ways to wait: on the core, behind whoever else wants it, and off it. */
#ifdef _WIN32
static inline void pf_pause(void) { YieldProcessor(); }
static inline void pf_yield(void) { SwitchToThread(); }
static inline void pf_nap(void) { Sleep(0); } /* Any real sleep lasts a tick of 16 ms. */
#else
static inline void pf_pause(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}
static inline void pf_yield(void) { sched_yield(); }
static inline void pf_nap(void) { nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL); }
#endif

static inline int pf_best_instruction_set(void) {
#ifdef PF_X86_VARIANTS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return PF_BASELINE;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        return PF_AVX512;
    return PF_AVX2;
#else
    return PF_BASELINE;
#endif
}

/* Seconds on a clock that never runs backwards. */
static inline double pf_now(void) {
#ifdef _WIN32
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

static inline void pf_call_in_forked_child(void (*handler)(void)) {
#ifndef _WIN32
    pthread_atfork(NULL, NULL, handler);
#endif
}

/* Faulting a large block in by 4 kB pages costs more than a pass over it. NumPy asks likewise. */
static inline void pf_prefer_huge_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
    const size_t page = 4096, skipped = page - (uintptr_t)block % page;
    if (bytes >= (size_t)1 << 22) madvise((char *)block + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
}

#endif
