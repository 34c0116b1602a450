"""The instruction set and the threads that kernels may use."""

cdef extern from "platform.h" nogil:
    """
    static PF_THREAD_LOCAL int pf_thread_limit, pf_blas_holds;
    /* threadpoolctl tells this library from others of the same file name by this symbol. */
    Py_EXPORTED_SYMBOL int pyfast_thread_pool = 1;
    """
    int thread_limit "pf_thread_limit"  # This thread's own; 0 for the process's.
    int blas_holds "pf_blas_holds"      # How many `serial_blas` contexts this thread is inside.
    int pf_best_instruction_set()
    void pf_call_in_forked_child(void (*handler)() noexcept nogil)

cdef extern from "threads.h" nogil:
    ctypedef int (*BlasLimiter)(int) noexcept nogil

    void pool_run(Task task, void* context, Py_ssize_t n_pieces, int threads, int capacity) noexcept
    bint pool_is_inside_task() noexcept
    void pool_forget_workers() noexcept
    void pool_set_blas_limiter(BlasLimiter limiter) noexcept

SUPPORTED_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")[: pf_best_instruction_set() + 1]

cdef int selected = pf_best_instruction_set()
cdef int process_limit = 1

pf_call_in_forked_child(pool_forget_workers)


cdef int instruction_set() noexcept nogil:
    return selected


cdef int available_threads() noexcept nogil:
    return 1 if pool_is_inside_task() else thread_limit or process_limit


cdef int threads_for(double work, double grain) noexcept nogil:
    """As many threads as get `grain` of the work each; waking one for less does not pay."""
    if work < 2 * grain:
        return 1
    return <int>min(<double>available_threads(), work / grain)


cdef int blas_threads_for(double work, double grain) noexcept nogil:
    """`threads_for` pieces that call BLAS: 1 unless BLAS is held from using threads of its own."""
    return threads_for(work, grain) if work >= 2 * grain and blas_holds else 1


cdef void run_pieces(Task task, void* context, Py_ssize_t n_pieces, int threads) noexcept nogil:
    """Call `task` for each piece, on at most this many threads, of which the caller's is one."""
    pool_run(task, context, n_pieces, threads, max(threads, process_limit) - 1)


def get_instruction_set():
    return SUPPORTED_INSTRUCTION_SETS[selected]


def set_instruction_set(name):
    global selected
    if name not in SUPPORTED_INSTRUCTION_SETS:
        raise ValueError(
            f"The instruction set must be one of {SUPPORTED_INSTRUCTION_SETS} on this machine, "
            f"got {name!r}."
        )
    selected = SUPPORTED_INSTRUCTION_SETS.index(name)


def get_threads():
    return available_threads()


def set_process_limit(int threads):
    global process_limit
    process_limit = max(threads, 1)


def set_thread_limit(int threads):
    """Limit the kernels that this thread calls (0 lifts the limit); return the earlier limit."""
    global thread_limit
    earlier, thread_limit = thread_limit, threads
    return earlier


def count_blas_holds(int change):
    """Add to the number of holds that this thread has on BLAS, and return it."""
    global blas_holds
    blas_holds += change
    return blas_holds


def set_blas_limiter(size_t address):
    """Name the C function with which each worker limits its own calls of BLAS to one thread."""
    pool_set_blas_limiter(<BlasLimiter>address)
