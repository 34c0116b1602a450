/* Sharing a loop among threads: see thread_pool.c. */
#ifndef PYFAST_THREADS_H
#define PYFAST_THREADS_H

#include <stddef.h>

/* One piece of a loop. Any thread may take any piece, so what it computes must depend on `piece`
 * alone. `lane`, which is below the count of threads, is only for choosing scratch memory: no two
 * pieces run in one lane at the same time. */
typedef void (*Task)(void *context, ptrdiff_t piece, int lane);

/* The pool, as a C kernel is handed it. */
typedef struct {
    int size;
    void (*run)(Task task, void *context, ptrdiff_t n_pieces, int threads);
} Team;

static inline void team_run(Team team, Task task, void *context, ptrdiff_t n_pieces) {
    team.run(task, context, n_pieces, team.size);
}

/* Where a piece begins, if `count` items are cut evenly. The next piece begins where it ends. */
static inline ptrdiff_t piece_start(ptrdiff_t count, ptrdiff_t piece, ptrdiff_t n_pieces) {
    return count / n_pieces * piece + count % n_pieces * piece / n_pieces;
}

/* The rest is linked into the runtime module alone. */

/* Callers in several threads draw on the same `capacity` workers. */
void pool_run(Task task, void *context, ptrdiff_t n_pieces, int threads, int capacity);
int pool_is_inside_task(void);
void pool_forget_workers(void);
typedef int (*BlasLimiter)(int threads);
void pool_set_blas_limiter(BlasLimiter limiter);

#endif
