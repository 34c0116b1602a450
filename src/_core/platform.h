/* What the core needs from the operating system, the processor and OpenMP. */
#ifndef PYFAST_PLATFORM_H
#define PYFAST_PLATFORM_H

#include <stdint.h>

#include "simd/variant.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>
#endif

#ifdef _OPENMP
#include <omp.h>
#define PF_HAS_OPENMP 1
static inline int pf_openmp_threads(void) { return omp_in_parallel() ? 1 : omp_get_max_threads(); }
#else
#define PF_HAS_OPENMP 0
static inline int pf_openmp_threads(void) { return 1; }
#endif

#ifdef _MSC_VER
#define PF_THREAD_LOCAL __declspec(thread)
#else
#define PF_THREAD_LOCAL _Thread_local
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
