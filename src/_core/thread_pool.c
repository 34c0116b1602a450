/* A pool of threads that cannot make a loop wait for a worker that is late.
 *
 * An OpenMP region ends at a barrier that needs every worker, so a worker whose core is taken costs
 * a whole time slice. Here the caller offers a job to idle workers and starts on its pieces at once.
 * When none is left it withdraws the offers that nobody took, and waits only for pieces that are
 * under way. If such waits cost more than the workers save, it works alone for a while. None of this
 * changes a result, since a piece computes the same whoever takes it.
 */
#include <Python.h>

#include "platform.h"
#include "threads.h"

enum { MOST_THREADS = 256, CACHE_LINE = 64 };

/* A waiting thread first spins, since the gaps between a solver's loops are mostly this short. It
 * then yields its core to whoever wants it, and in the end sleeps. All in seconds. */
static const double SPIN_TIME = 20e-6, YIELD_TIME = 500e-6;
/* A shorter wait for a worker is uneven work, and a longer one may be the scheduler's doing. */
static const double LONG_WAIT = 500e-6;
/* Time that workers have saved excuses later waits, up to a couple of time slices. */
static const double MOST_CREDIT = 8e-3;
/* After a loss, the caller works alone for this many times as long, which bounds the losses' share
 * of its time; but for no longer than it takes another program to come and go. */
static const double REST_PER_LOSS = 30, LONGEST_REST = 0.25;

/* Each lane starts on its own run of pieces, which keeps their data in one core's cache from one
 * loop to the next, and then helps the others. */
typedef struct {
    Atomic next;
    ptrdiff_t end;
    char padding[CACHE_LINE - sizeof(Atomic) - sizeof(ptrdiff_t)];
} Lane;

typedef struct {
    Task task;
    void *context;
    int n_lanes;
    Atomic n_joined;  /* Lanes given out; the caller has the first. */
    Atomic n_engaged; /* Workers that hold an offer, or are at work. */
    Lane lanes[MOST_THREADS];
} Job;

enum { IDLE, WORKING };

typedef struct {
    Atomic state; /* IDLE, WORKING, or the address of a job on offer. */
    Atomic is_asleep;
    PyThread_type_lock alarm;
    char padding[CACHE_LINE - 2 * sizeof(Atomic) - sizeof(PyThread_type_lock)];
} Worker;

static Worker workers[MOST_THREADS - 1];
static Atomic n_workers, cannot_start_more;
static BlasLimiter blas_limiter;

static PF_THREAD_LOCAL int is_inside_task;
static PF_THREAD_LOCAL double credit, rest_until;

int pool_is_inside_task(void) { return is_inside_task; }

/* Some builds of BLAS keep a thread count for each calling thread, so each worker sets its own. */
void pool_set_blas_limiter(BlasLimiter limiter) { blas_limiter = limiter; }

/* A forked child has none of its parent's threads, and starts its own. */
void pool_forget_workers(void) {
    pf_store(&n_workers, 0);
    pf_store(&cannot_start_more, 0);
}

/* Returns how many this thread took. */
static ptrdiff_t take_pieces(Job *job, int lane) {
    ptrdiff_t piece, taken = 0;
    for (int k = 0; k < job->n_lanes; k++) {
        Lane *source = &job->lanes[(lane + k) % job->n_lanes];
        for (; (piece = pf_fetch_add(&source->next, 1)) < source->end; taken++)
            job->task(job->context, piece, lane);
    }
    return taken;
}

/* Let a moment of a wait pass. False once the wait is long enough to sleep. */
static int linger(double since) {
    const double waited = pf_now() - since;
    if (waited < SPIN_TIME) pf_pause();
    else pf_yield();
    return waited < YIELD_TIME;
}

static void sleep_until_offer(Worker *worker) {
    pf_store(&worker->is_asleep, 1);
    /* Whoever clears the flag is the one to end the sleep, so that no alarm is lost or left over. */
    if (pf_load(&worker->state) == IDLE || !pf_replace(&worker->is_asleep, 1, 0))
        PyThread_acquire_lock(worker->alarm, WAIT_LOCK);
}

static void serve(void *argument) {
    Worker *worker = argument;
    is_inside_task = 1;
    if (blas_limiter) blas_limiter(1);
    for (double since = pf_now();;) {
        const intptr_t offer = pf_load(&worker->state);
        if (offer != IDLE && pf_replace(&worker->state, offer, WORKING)) {
            Job *job = (Job *)offer;
            take_pieces(job, (int)pf_fetch_add(&job->n_joined, 1));
            pf_store(&worker->state, IDLE);
            pf_fetch_add(&job->n_engaged, -1); /* From here on, the job may be gone. */
            since = pf_now();
        } else if (!linger(since)) {
            sleep_until_offer(worker);
            since = pf_now();
        }
    }
}

/* Returns whether there is a worker of this index, which it starts if need be. */
static int ensure_worker(int index) {
    if (index < pf_load(&n_workers)) return 1;
    if (pf_load(&cannot_start_more)) return 0;
    const PyGILState_STATE gil = PyGILState_Ensure(); /* It also keeps other starters out. */
    if (index == pf_load(&n_workers)) {
        Worker *worker = &workers[index];
        *worker = (Worker){.state = IDLE, .alarm = PyThread_allocate_lock()};
        if (worker->alarm && PyThread_acquire_lock(worker->alarm, NOWAIT_LOCK) &&
            PyThread_start_new_thread(serve, worker) != PYTHREAD_INVALID_THREAD_ID) {
            pf_store(&n_workers, index + 1);
        } else {
            if (worker->alarm) PyThread_free_lock(worker->alarm);
            pf_store(&cannot_start_more, 1);
        }
    }
    PyGILState_Release(gil);
    return index < pf_load(&n_workers);
}

/* Offer a job to idle workers, and return how many there were among the first `capacity`. */
static int offer_job(Job *job, int capacity, Worker **offered) {
    int count = 0;
    for (int k = 0; k < capacity && count < job->n_lanes - 1 && ensure_worker(k); k++) {
        pf_fetch_add(&job->n_engaged, 1);
        if (pf_replace(&workers[k].state, IDLE, (intptr_t)job)) {
            offered[count++] = &workers[k];
            if (pf_replace(&workers[k].is_asleep, 1, 0)) PyThread_release_lock(workers[k].alarm);
        } else {
            pf_fetch_add(&job->n_engaged, -1);
        }
    }
    return count;
}

/* Set what the workers saved the caller against its wait for them. */
static void settle(double saved, double waited, double now) {
    if (waited < LONG_WAIT && saved < waited) return;
    credit += saved - waited;
    if (credit > MOST_CREDIT) credit = MOST_CREDIT;
    if (credit < 0) {
        const double rest = -REST_PER_LOSS * credit;
        rest_until = now + (rest < LONGEST_REST ? rest : LONGEST_REST);
        credit = 0;
    }
}

static void share(Task task, void *context, ptrdiff_t n_pieces, int threads, int capacity) {
    Job job;
    Worker *offered[MOST_THREADS];
    job.task = task, job.context = context, job.n_lanes = threads;
    pf_store(&job.n_joined, 1);
    pf_store(&job.n_engaged, 0);
    for (int k = 0; k < threads; k++) {
        job.lanes[k].next = piece_start(n_pieces, k, threads);
        job.lanes[k].end = piece_start(n_pieces, k + 1, threads);
    }
    const int n_offered = offer_job(&job, capacity, offered);
    const double start = pf_now();
    const ptrdiff_t taken = take_pieces(&job, 0);

    for (int k = 0; k < n_offered; k++)
        if (pf_replace(&offered[k]->state, (intptr_t)&job, IDLE)) pf_fetch_add(&job.n_engaged, -1);
    const double finished = pf_now();
    /* A nap frees this core, to which the system can move a worker that has lost its own. */
    while (pf_load(&job.n_engaged))
        if (!linger(finished)) pf_nap();
    const double now = pf_now();
    if (taken) settle((finished - start) * (n_pieces - taken) / taken, now - finished, now);
}

void pool_run(Task task, void *context, ptrdiff_t n_pieces, int threads, int capacity) {
    const int was_inside_task = is_inside_task;
    if (threads > n_pieces) threads = (int)n_pieces;
    if (threads > MOST_THREADS) threads = MOST_THREADS;
    if (capacity > MOST_THREADS - 1) capacity = MOST_THREADS - 1;
    /* A piece is never cut further, whether or not it has company this time. */
    is_inside_task = was_inside_task || n_pieces > 1;
    if (threads > 1 && !was_inside_task && pf_now() >= rest_until) {
        share(task, context, n_pieces, threads, capacity);
    } else {
        for (ptrdiff_t piece = 0; piece < n_pieces; piece++) task(context, piece, 0);
    }
    is_inside_task = was_inside_task;
}
