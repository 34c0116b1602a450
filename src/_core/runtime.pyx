"""The instruction set and the threads that kernels may use."""

cdef extern from "platform.h" nogil:
    """
    static PF_THREAD_LOCAL int pf_thread_share;
    """
    const bint PF_HAS_OPENMP
    int thread_share "pf_thread_share"  # This thread's own limit; 0 for none.
    int pf_openmp_threads()
    int pf_best_instruction_set()
    void pf_call_in_forked_child(void (*handler)() noexcept nogil)

HAS_OPENMP = PF_HAS_OPENMP
SUPPORTED_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")[: pf_best_instruction_set() + 1]

cdef int selected = pf_best_instruction_set()
cdef int process_limit = 1


cdef int instruction_set() noexcept nogil:
    return selected


cdef int available_threads() noexcept nogil:
    cdef int threads = min(pf_openmp_threads(), process_limit)
    return min(threads, thread_share) if thread_share else threads


cdef int threads_for(double work, double grain) noexcept nogil:
    """As many threads as get `grain` of the work each; waking one for less does not pay."""
    if work < 2 * grain:
        return 1
    return <int>min(<double>available_threads(), work / grain)


cdef void stay_serial() noexcept nogil:
    # GNU OpenMP's workers do not survive a fork, and a child that waits for them hangs.
    global process_limit
    process_limit = 1


pf_call_in_forked_child(stay_serial)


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


def set_thread_share(int threads):
    """Limit the kernels that this thread calls (0 lifts the limit); return the earlier limit."""
    global thread_share
    earlier, thread_share = thread_share, threads
    return earlier
