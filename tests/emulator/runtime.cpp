// Runs one kernel launch on the host: block after block, each CUDA thread a fibre.
//
// Kernels are compiled with -fsanitize=thread but linked against this file in place of the
// sanitizer's library, so every load and store arrives at `touch` before it happens. That gives
// exact bounds, races in shared memory and the count of traffic, from unchanged source.
#undef _FORTIFY_SOURCE  // its longjmp refuses to change stacks
#include <link.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "traffic.h"

extern "C" void* __tls_get_addr(const uintptr_t* module_and_offset);

struct Range { uintptr_t start, end, allocation; };

// Mirrored by `_Launch` in kernel.py.
struct Launch {
    void (*call)(void**);
    void** arguments;
    char* (*dynamic_shared)();
    int (*locate)(uintptr_t address, Range* found);  // finds an array reached through a struct
    Range* ranges;
    Traffic* traffic;
    int range_count, range_capacity;
    unsigned grid[3], block[3];
    int dynamic_bytes, dynamic_capacity, barriers, backwards;
    int static_bytes, atomics;
    char error[256];
};

namespace {
constexpr int MAX_THREADS = 1024;
constexpr size_t STACK_BYTES = 256 * 1024 + 320;  // the odd part spreads stacks over cache sets
constexpr size_t SHARED_WORDS = 1 << 17;

enum State { READY, AT_BARRIER, AT_WARP, DONE };
struct Fibre {
    jmp_buf context;
    bool started;
    State state;
    int line, vote, lane;
    unsigned mask;
    unsigned long long value, result;
};
// Who last read or wrote a word of shared memory, and between which barriers.
struct Visit { unsigned epoch, warp_epoch; int thread; };

Launch* launch;
Fibre fibres[MAX_THREADS];
jmp_buf scheduler, failure;
char* stacks;
unsigned indices[13];  // threadIdx, blockIdx, blockDim, gridDim, lane
int thread, threads;
unsigned epoch, warp_epochs[MAX_THREADS / 32];
Range image, shared, dynamic, recent[64];
Visit readers[SHARED_WORDS], writers[SHARED_WORDS];
Counter counter;

[[noreturn]] void fail(const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int n = vsnprintf(launch->error, 180, format, arguments);
    va_end(arguments);
    snprintf(launch->error + n, 70, " (thread %u,%u,%u of block %u,%u,%u)", indices[0], indices[1],
             indices[2], indices[3], indices[4], indices[5]);
    _longjmp(failure, 1);
}

inline bool holds(const Range& range, uintptr_t address, size_t bytes) {
    return address >= range.start && address < range.end && bytes <= range.end - address;
}

void enter(int t) {
    thread = t;
    indices[0] = t % indices[6];
    indices[1] = t / indices[6] % indices[7];
    indices[2] = t / (indices[6] * indices[7]);
    indices[12] = t % 32;
}

inline int in_order(int i) { return launch->backwards ? threads - 1 - i : i; }

void yield(Fibre& fibre, State state) {
    fibre.state = state;
    if (!_setjmp(fibre.context)) _longjmp(scheduler, 1);
}

void fibre_main() {
    for (;;) {
        if (launch->barriers) {
            launch->call(launch->arguments);
            yield(fibres[thread], DONE);
            continue;
        }
        for (int i = 0; i < threads; ++i) {
            enter(in_order(i));
            launch->call(launch->arguments);
        }
        yield(fibres[0], DONE);
    }
}

__attribute__((noinline)) void resume(int t) {
    enter(t);
    if (_setjmp(scheduler)) return;
    if (fibres[t].started) _longjmp(fibres[t].context, 1);
    static ucontext_t context;
    fibres[t].started = true;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks + t * STACK_BYTES;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fibre_main, 0);
    setcontext(&context);
}

// Completes the warp-wide operations whose lanes have all arrived.
bool release_warps() {
    bool released = false;
    for (int t = 0; t < threads; ++t) {
        if (fibres[t].state != AT_WARP) continue;
        const int first = t - t % 32;
        Fibre* warp = fibres + first;
        unsigned arrived = 0, missing = 0, votes = 0;
        for (int lane = 0; lane < 32 && first + lane < threads; ++lane) {
            if (!(fibres[t].mask >> lane & 1) || warp[lane].state == DONE) continue;
            (warp[lane].state == AT_WARP ? arrived : missing) |= 1u << lane;
            votes |= unsigned(warp[lane].vote) << lane;
        }
        if (missing) continue;
        for (int lane = 0; lane < 32; ++lane) {
            if (!(arrived >> lane & 1)) continue;
            const int source = warp[lane].lane;
            warp[lane].result = source < 0 ? votes : arrived >> source & 1 ? warp[source].value : ~0ull;
            warp[lane].state = READY;
        }
        ++warp_epochs[t / 32];
        released |= arrived != 0;
    }
    return released;
}

bool release_barrier() {
    int line = 0, votes = 0;
    for (int t = 0; t < threads; ++t) {
        if (fibres[t].state == DONE) continue;
        if (fibres[t].state == AT_WARP) fail("deadlock: a warp waits for a lane that never comes");
        if (line && fibres[t].line != line)
            fail("threads wait at different barriers, on lines %d and %d", line, fibres[t].line);
        line = fibres[t].line;
        votes += fibres[t].vote;
    }
    for (int t = 0; t < threads; ++t)
        if (fibres[t].state == AT_BARRIER) fibres[t].state = READY, fibres[t].result = votes;
    ++epoch;
    return line != 0;
}

void run_block() {
    ++epoch;
    if (shared.start) {  // all ones is a NaN, and -1
        const uintptr_t used = dynamic.start ? dynamic.start + launch->dynamic_bytes : shared.end;
        memset((void*)shared.start, 0xFF, used - shared.start);
        if (dynamic.start) memset((void*)dynamic.end, 0xFF, shared.end - dynamic.end);
    }
    if (!launch->barriers) {
        resume(0);
    } else {
        for (int t = 0; t < threads; ++t) fibres[t].state = READY;
        do {
            for (int i = 0; i < threads; ++i)
                if (fibres[in_order(i)].state == READY) resume(in_order(i));
        } while (release_warps() || release_barrier());
    }
    if (launch->traffic) counter.end_block(*launch->traffic);
}

int find_segments(dl_phdr_info* info, size_t, void*) {
    Range loaded{UINTPTR_MAX, 0, 0};
    size_t local_bytes = 0;
    for (int i = 0; i < info->dlpi_phnum; ++i) {
        const auto& segment = info->dlpi_phdr[i];
        const uintptr_t start = info->dlpi_addr + segment.p_vaddr;
        if (segment.p_type == PT_TLS) local_bytes = segment.p_memsz;
        if (segment.p_type != PT_LOAD) continue;
        if (start < loaded.start) loaded.start = start;
        if (start + segment.p_memsz > loaded.end) loaded.end = start + segment.p_memsz;
    }
    if (!holds(loaded, (uintptr_t)launch->call, 1)) return 0;
    image = loaded;
    const uintptr_t first[] = {info->dlpi_tls_modid, 0};
    const uintptr_t start = local_bytes ? (uintptr_t)__tls_get_addr(first) : 0;
    shared = {start, start + local_bytes, start};
    return 1;
}

inline bool unordered(const Visit& earlier) {
    if (earlier.epoch != epoch || earlier.thread == thread) return false;
    return earlier.thread / 32 != thread / 32 || earlier.warp_epoch == warp_epochs[thread / 32];
}

void touch_shared(uintptr_t address, size_t bytes, bool write, bool atomic) {
    if (holds(dynamic, address, 1) && address + bytes > dynamic.start + launch->dynamic_bytes)
        fail("access beyond the %d bytes of dynamic shared memory", launch->dynamic_bytes);
    if (atomic || bytes < 4) return;
    const Visit now{epoch, warp_epochs[thread / 32], thread};
    const size_t first = (address - shared.start) / 4;
    for (size_t word = first; word < first + bytes / 4; ++word) {
        const Visit& other = write ? readers[word] : writers[word];
        if (unordered(other))
            fail("race in shared memory: thread %d %s this word since the last barrier",
                 other.thread, write ? "read" : "wrote");
        if (write) writers[word] = now;
        else if (!unordered(readers[word])) readers[word] = now;
    }
}

__attribute__((noinline)) void touch_slowly(uintptr_t address, size_t bytes, bool write, bool atomic,
                                            uintptr_t site) {
    if (holds(shared, address, bytes)) return touch_shared(address, bytes, write, atomic);
    if (holds(image, address, bytes)) return;
    Range* range = launch->ranges;
    Range* const end = range + launch->range_count;
    while (range < end && !holds(*range, address, bytes)) ++range;
    if (range == end) {
        if (launch->range_count == launch->range_capacity || !launch->locate(address, range) ||
            !holds(*range, address, bytes))
            fail("out of bounds: %s of %zu bytes outside every array", write ? "write" : "read", bytes);
        ++launch->range_count;
    }
    if (launch->traffic)
        counter.add(thread, site, range->allocation, address - range->allocation, bytes, write);
    else
        recent[site / 4 % 64] = *range;
}

__attribute__((always_inline)) inline void touch(void* pointer, size_t bytes, bool write, void* caller) {
    const uintptr_t address = (uintptr_t)pointer, site = (uintptr_t)caller;
    if (address - (uintptr_t)stacks < MAX_THREADS * STACK_BYTES) return;
    if (!holds(recent[site / 4 % 64], address, bytes)) touch_slowly(address, bytes, write, false, site);
}

// CuPy compiles everything with -ftz=true.
struct FlushToZero {
#if defined(__x86_64__)
    unsigned saved = __builtin_ia32_stmxcsr();
    FlushToZero() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushToZero() { __builtin_ia32_ldmxcsr(saved); }
#else
    uint64_t saved;
    FlushToZero() { asm volatile("mrs %0, fpcr" : "=r"(saved)); set(saved | 1 << 24); }
    ~FlushToZero() { set(saved); }
    static void set(uint64_t value) { asm volatile("msr fpcr, %0" ::"r"(value)); }
#endif
};

Fibre& wait(State state) {
    if (!launch->barriers) fail("a barrier in source that seemed to have none");
    Fibre& fibre = fibres[thread];
    yield(fibre, state);
    return fibre;
}

unsigned long long wait_for_warp(unsigned mask, unsigned long long value, int lane, int vote) {
    if (!(mask >> thread % 32 & 1)) fail("a lane is missing from its own mask");
    Fibre& fibre = fibres[thread];
    fibre.mask = mask, fibre.value = value, fibre.lane = lane, fibre.vote = vote;
    return wait(AT_WARP).result;
}

void inspect(Launch* request) {
    launch = request;
    dl_iterate_phdr(find_segments, nullptr);
    const uintptr_t start = launch->dynamic_shared ? (uintptr_t)launch->dynamic_shared() : 0;
    dynamic = {start, start ? start + launch->dynamic_capacity : 0, start};
    launch->static_bytes = (shared.end - shared.start) - (dynamic.end - dynamic.start);
}
}  // namespace

extern "C" {
void emulated_inspect(Launch* request) { inspect(request); }

int emulated_launch(Launch* request) {
    inspect(request);
    if (!stacks)
        stacks = (char*)mmap(nullptr, MAX_THREADS * STACK_BYTES, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    memset(recent, 0, sizeof recent);
    const unsigned* grid = launch->grid;
    for (int axis = 0; axis < 3; ++axis)
        indices[6 + axis] = launch->block[axis], indices[9 + axis] = grid[axis];
    threads = indices[6] * indices[7] * indices[8];
    counter.clear();
    FlushToZero mode;
    if (_setjmp(failure)) {
        for (Fibre& fibre : fibres) fibre.started = false;
        return 1;
    }
    const uint64_t blocks = uint64_t(grid[0]) * grid[1] * grid[2];
    for (uint64_t i = 0; i < blocks; ++i) {
        const uint64_t block = launch->backwards ? blocks - 1 - i : i;
        indices[3] = block % grid[0];
        indices[4] = block / grid[0] % grid[1];
        indices[5] = block / grid[0] / grid[1];
        counter.watched_warp = Tally::mix(block, 1) % ((threads + 31) / 32);
        run_block();
    }
    if (launch->traffic) counter.end_launch(*launch->traffic);
    return 0;
}

unsigned emulated_index(int which) { return indices[which]; }
void emulated_trap() { fail("the kernel called __trap()"); }

int emulated_barrier(int line, int vote) {
    fibres[thread].line = line, fibres[thread].vote = vote;
    return wait(AT_BARRIER).result;
}
unsigned long long emulated_exchange(unsigned mask, unsigned long long value, int lane) {
    return wait_for_warp(mask, value, lane, 0);
}
unsigned emulated_ballot(unsigned mask, int vote) { return wait_for_warp(mask, 0, -1, vote != 0); }

void emulated_atomic(void* address, int bytes) {
    launch->atomics = 1;
    touch_slowly((uintptr_t)address, bytes, true, true, (uintptr_t)__builtin_return_address(0));
}

#define HOOK(name, bytes, alignment, write)                                               \
    void __tsan_##name(void* address) {                                                   \
        if ((uintptr_t)address % alignment) fail("misaligned access of %d bytes", bytes); \
        touch(address, bytes, write, __builtin_return_address(0));                        \
    }
#define HOOKS(bytes)                                                          \
    HOOK(read##bytes, bytes, bytes, false) HOOK(write##bytes, bytes, bytes, true) \
    HOOK(unaligned_read##bytes, bytes, 1, false) HOOK(unaligned_write##bytes, bytes, 1, true)
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, size_t n) { touch(address, n, false, __builtin_return_address(0)); }
void __tsan_write_range(void* address, size_t n) { touch(address, n, true, __builtin_return_address(0)); }
void __tsan_init() {}
}
